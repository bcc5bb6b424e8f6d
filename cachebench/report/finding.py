"""A finding as a few labelled lines: today, the room, why it misses, and what to do."""

from collections.abc import Iterator

from cachebench.analysis.groups import KEY
from cachebench.analysis.replay.findings import Ceiling, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report import breakdown, fleets, wording
from cachebench.report.next_steps import Line, has_a_model, less, new_key, next_steps, price
from cachebench.report.wording import span
from cachebench.servers.server import Server
from cachebench.support.units import format_bytes, format_duration

_WORTH_LINKING = 0.99  # Of the misses without it.


def lines(result: Replay) -> list[Line]:
    """For the headline's capacity."""
    parts = _log, _today, _origin, _room, _prefetching, _pooled, _refresh, _why
    if fleets.are_compared(result):
        compared = Line("Fleet", fleets.comparison(result))
        found = [*_log(result), compared, *_pooled(result), *new_key(result)]
    elif len(result.setups) > 1:
        compared = Line("Expiry", breakdown.expiry_sentence(result))
        found = [*_log(result), compared, *_refresh(result), *new_key(result)]
    else:
        found = [*(line for part in parts for line in part(result)), *next_steps(result)]
    before = ["", *(line.label for line in found)]
    return [
        line._replace(label="") if line.label == last else line
        for line, last in zip(found, before, strict=False)
    ]


def room(ceiling: Ceiling, lru: Score) -> str | None:
    """The share of LRU's misses (or their cost) to be avoided, or None if that is within noise."""
    low, high = ceiling.span
    if aim(lru) - low <= ceiling.noise:
        return None
    most, least = (f"{min(1 - end / aim(lru), 0.99):.0%}" for end in (low, high))
    if aim(lru) - high <= ceiling.noise:
        return f"at most {most}"
    return most if least == most else f"{least} to {most}"


def _log(result: Replay) -> Iterator[Line]:
    if (check := result.check) is None:
        return
    text, comparison = next(check.sentences()).removeprefix("Hit ratio: "), check.comparison
    if not isinstance(check.score.rule, Server):
        yield Line("Hit ratio", text, "-p can name the server." * has_a_model(result.trace))
    else:
        yield Line("Hit ratio", " ".join(filter(None, (text, comparison.disagreement))))
    if warm := comparison.warm_start:
        said, flag, remedy = warm.advice.partition(" --")
        yield Line("Hit ratio", said, flag.lstrip() + remedy)


def _today(result: Replay) -> Iterator[Line]:
    finding = result.headline
    score = finding.subject
    fleet = wording.fleet(score)
    text = (
        f"At {wording.capacity(finding.capacity)}{fleet}, {breakdown.name(score)} misses "
        f"{percent(score.miss_ratio)} of the {wording.counted(score)}"
    )
    if score.objective == "bytes":
        text += f", and {percent(aim(score))} of the bytes"
    elif score.cost_miss_ratio is not None:
        text += f", and {percent(score.cost_miss_ratio)} by cost"
    yield Line(
        "Today", " ".join([f"{text}.", *breakdown.sentences(finding), *fleets.sentences(score)])
    )


def _origin(result: Replay) -> Iterator[Line]:
    """Where misses alone do not tell the origin's load, or the reader runs the server."""
    score, trace = result.headline.subject, result.trace
    load, setup = score.load, score.setup
    if not (isinstance(score.rule, Server) or setup.stale or setup.refresh or setup.latency != 0):
        return
    seconds = trace.time[-1] - trace.time[result.timeline.edges[0]]
    said = []
    if score.fetches is not None and seconds > 0:
        text = f"{wording.rate(score.fetches / seconds)} fetches a second"
        text += f", {load.peak_fetch_rate:,} at the peak" if load.peak_fetch_rate else ""
        text += f", and {format_bytes(load.origin_bytes)} in all" if load.origin_bytes else ""
        said.append(f"{text}.")
    answered = {"got a stale answer": load.stale_hits, "waited for a fetch": load.waited_hits}
    if shares := [f"{percent(n / score.requests)} {how}" for how, n in answered.items() if n]:
        said.append(f"Of the requests, {' and '.join(shares)}, and count as hits.")
    if load.mean_wait:
        said.append(f"The mean request waits {format_duration(load.mean_wait)}.")
    if said:
        yield Line("Origin", " ".join(said))


def _room(result: Replay) -> Iterator[Line]:
    finding = result.headline
    ceiling, lru = finding.by_cost or next(iter(finding.ceilings), None), finding.lru
    if ceiling is None:
        return
    if ceiling.is_beaten:
        yield Line("Room", _beaten(ceiling))
        return
    least = f"an estimated {span(ceiling)}"
    if ceiling.score.knowledge == "model":
        least = f"{span(ceiling)} if the model is right"
    if lru is None:
        text = f"At best, {least}"
    elif fewer := room(ceiling, lru):
        than = " than LRU" * (finding.subject is not lru)
        text = f"{fewer[0].upper()}{fewer[1:]} {less(lru)}{than}, down to {least}"
    else:
        text = f"No eviction policy wins more than noise: the best is {least}"
    if ceiling.score.rule.prefetches:
        text += f", with prefetching{price(ceiling.score, lru)}"
    text += ", as routed" * bool(finding.subject.setup.fleet)
    yield Line("Room", f"{text}.")


def _beaten(ceiling: Ceiling) -> str:
    assert ceiling.rival is not None
    best = percent(aim(ceiling.score))
    return f"Not known, since {ceiling.rival.policy} beats the model's best ({best}) online."


def _prefetching(result: Replay) -> Iterator[Line]:
    finding = result.headline
    without, ceiling = finding.on_demand, finding.prefetching
    if without is None or ceiling is None:
        return
    gains = [plain - more for plain, more in zip(without.span, ceiling.span, strict=True)]
    # The model takes keys to be independent, so only `linked` shows what following them wins.
    linked = next((score for score in finding.online if is_policy(score.rule, "linked")), None)
    plain = (score.miss_ratio for score in finding.online if not score.rule.prefetches)
    if linked and linked.miss_ratio < min(plain, default=without.span[1]) * _WORTH_LINKING:
        text = f"Prefetching what usually comes next reaches {percent(linked.miss_ratio)}"
        yield Line("Room", f"{text}{price(linked, finding.lru)}.")
    elif ceiling.is_beaten:
        yield from [] if without.is_beaten else [Line("Room", _beaten(ceiling))]
    elif max(gains) > finding.noise:
        reach = "would reach" if min(gains) > finding.noise else "might reach"
        hint = "" if linked else "-p linked may do better."
        paid = price(ceiling.score, finding.lru)
        yield Line("Room", f"Prefetching {reach} {span(ceiling)}{paid}.", hint)
    elif ceiling.is_rough:
        return
    elif linked or without.span[1] <= result.floor:
        yield Line("Room", "Prefetching would add nothing.")
    else:
        yield Line("Room", "Prefetching may gain by what follows a key.", "-p linked tests that.")


def _pooled(result: Replay) -> Iterator[Line]:
    if text := fleets.as_one_cache(result):
        yield Line("Room", text)


def _refresh(result: Replay) -> Iterator[Line]:
    curve = result.refresh
    if curve is None or (point := curve.choice) is None:
        return
    yield Line(
        "Refresh",
        f"Renewing items before they expire gives {percent(curve.saved(point))} fewer misses for "
        f"{percent(max(curve.extra(point), 0))} more fetches.",
        f"--refresh {point.setup.refresh} does that.",
    )


def _why(result: Replay) -> Iterator[Line]:
    score = result.headline.subject
    if not score.misses:
        return
    check = result.check if isinstance(score.rule, Server) else None
    text = breakdown.causes(score, is_trusted=not (check and check.comparison.disagreement))
    groups = [group for group in score.groups or () if group.requests]
    if len(groups) > 1:
        worst = max(groups, key=lambda group: group.misses)
        name = wording.group_name(worst.name, score.grouped_by, [each.name for each in groups])
        name = name if score.grouped_by == KEY else f"{score.grouped_by} {name}"
        text += f" {worst.misses / score.misses:.0%} of the misses are in {name}."
    yield Line("Why", text)
