"""A finding as a few labelled lines: today, the room, why it misses, and what to do."""

from collections.abc import Iterator
from typing import NamedTuple

from cachebench.analysis.parameters import tracked_keys, tracking_cost
from cachebench.analysis.replay.findings import Ceiling, Finding, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.scoring import Score
from cachebench.policies.availability import ready_made
from cachebench.report import breakdown, wording
from cachebench.servers.server import Server
from cachebench.support.units import format_bytes, format_duration
from cachebench.trace import Trace

_LESS = {"requests": "fewer misses", "bytes": "fewer missed bytes", "cost": "less cost"}
_LARGER = 1.8
_WORTH_A_NEW_KEY = 0.05  # Of the misses.
# A program's owner may choose a library for these. Any other format is the log of some server.
_PLAIN_FORMATS = ("arrays", "frame", "csv", "tsv", "jsonl", "parquet", "lines")
_RESEARCH_FORMATS = ("oraclegeneral", "lcs", "webcachesim", "arc", "twitter", "meta")


class Line(NamedTuple):
    label: str
    text: str
    hint: str = ""
    """What to type next. The page leaves it out."""


def lines(result: Replay) -> list[Line]:
    """For the headline's capacity."""
    parts = _log, _today, _origin, _room, _prefetching, _refresh, _why
    if len(result.setups) > 1:
        return [
            *_log(result),
            Line("Expiry", breakdown.expiry_sentence(result)),
            *_refresh(result),
            *_new_key(result),
        ]
    found = [
        line for part in (*parts, _size, _new_policy, _new_key, _tuning) for line in part(result)
    ]
    before = ["", *(line.label for line in found)]
    return [
        line._replace(label="") if line.label == last else line
        for line, last in zip(found, before, strict=False)
    ]


def span(ceiling: Ceiling) -> str:
    low, high = map(percent, ceiling.span)
    return low if low == high else f"{low} to {high}"


def room(ceiling: Ceiling, lru: Score) -> str | None:
    """The share of LRU's misses (or their cost) to be avoided, or None if that is within noise."""
    low, high = ceiling.span
    if aim(lru) - low <= ceiling.noise:
        return None
    most, least = (f"{min(1 - end / aim(lru), 0.99):.0%}" for end in (low, high))
    if aim(lru) - high <= ceiling.noise:
        return f"at most {most}"
    return most if least == most else f"{least} to {most}"


def less(score: Score) -> str:
    """What a policy that does better has, by the objective."""
    return _LESS[score.objective]


def is_a_servers(result: Replay) -> bool:
    """Whether the reader runs a server, whose policy no library can replace."""
    trace = result.trace
    is_plain = trace.source.format in (*_PLAIN_FORMATS, *_RESEARCH_FORMATS)
    is_server = isinstance(result.headline.subject.rule, Server)
    return is_server or _is_web(trace) or trace.source.recording is not None or not is_plain


def _is_web(trace: Trace) -> bool:
    column = trace.source.columns.get("key", "").lower()
    return trace.details.response is not None or column.endswith(("url", "uri", "path"))


def _log(result: Replay) -> Iterator[Line]:
    if (check := result.check) is None:
        return
    text, comparison = next(check.sentences()).removeprefix("Hit ratio: "), check.comparison
    if not isinstance(check.score.rule, Server):
        yield Line("Hit ratio", text, "-p can name the server.")
    else:
        yield Line("Hit ratio", " ".join(filter(None, (text, comparison.disagreement))))
    if warm := comparison.warm_start:
        said, flag, remedy = warm.advice.partition(" --")
        yield Line("Hit ratio", said, flag.lstrip() + remedy)


def _today(result: Replay) -> Iterator[Line]:
    finding = result.headline
    score = finding.subject
    text = (
        f"At {wording.capacity(finding.capacity)}, {breakdown.name(score)} misses "
        f"{percent(score.miss_ratio)} of the {wording.counted(score)}"
    )
    if score.objective == "bytes":
        text += f", and {percent(aim(score))} of the bytes"
    elif score.cost_miss_ratio is not None:
        text += f", and {percent(score.cost_miss_ratio)} by cost"
    yield Line("Today", " ".join([f"{text}.", *breakdown.sentences(finding)]))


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
        text += f", with prefetching{_price(ceiling.score, lru)}"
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
    if not ceiling.is_beaten and min(gains) > finding.noise:
        price = _price(ceiling.score, finding.lru)
        yield Line("Room", f"Prefetching would reach {span(ceiling)}{price}.")
        return
    # The model takes keys to be independent, so it cannot see what following links would win.
    linked = result.linked
    plain = [score.miss_ratio for score in finding.online if not score.rule.prefetches]
    if linked and linked.miss_ratio < min(plain, default=without.span[1]) - _margin(finding):
        text = f"Prefetching what usually comes next (linked) reaches {percent(linked.miss_ratio)}"
        yield Line("Room", f"{text}{_price(linked, finding.lru)}.")
    elif ceiling.is_beaten:
        yield from [] if without.is_beaten else [Line("Room", _beaten(ceiling))]
    elif max(gains) > finding.noise:
        price = _price(ceiling.score, finding.lru)
        yield Line("Room", f"Prefetching might reach {span(ceiling)}{price}.")
    elif linked is None:
        yield Line("Room", "A key's own timing gives nothing to prefetch by.", "Try -p linked.")
    elif not ceiling.is_rough:
        yield Line("Room", "Prefetching would add nothing.")


def _margin(finding: Finding) -> float:
    """What `linked` must win by. Both see the same requests, so this is less than the noise."""
    return min(finding.noise, 0.02 * finding.subject.miss_ratio)


def _price(score: Score, lru: Score | None) -> str:
    if score.fetches is None and score.estimated_fetches is None:
        return ", at a price in fetches that is not counted here"
    against = f" (LRU: {wording.count(lru.fetches or lru.misses)})" if lru else ""
    if score.fetches is not None:
        return f", for {wording.count(score.fetches)} fetches{against}"
    return f", for about {wording.rounded(score.estimated_fetches or 0)} fetches{against}"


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
        text += f" {worst.misses / score.misses:.0%} of the misses are in {name}."
    yield Line("Why", text)


def _size(result: Replay) -> Iterator[Line]:
    """The nearest capacity that is about twice as large, if one was replayed."""
    score = result.headline.subject
    larger = (
        other
        for other in result.scores
        if (other.policy, other.capacity.unit) == (score.policy, score.capacity.unit)
        and other.capacity.amount >= _LARGER * score.capacity.amount
    )
    if other := min(larger, key=lambda other: other.capacity.amount, default=None):
        by = "" if score.objective == "requests" else f" by {score.objective}"
        text = f"At {other.capacity}, {breakdown.name(score)} misses {percent(aim(other))}{by}."
        yield Line("Size", text)


def _new_key(result: Replay) -> Iterator[Line]:
    trace, score = result.trace, result.headline.subject
    if (
        trace.sample
        or not _is_web(trace)
        or 2 * tracked_keys(trace) <= _WORTH_A_NEW_KEY * score.misses
    ):
        return
    cost = tracking_cost(trace, int(result.timeline.edges[0]))
    if cost is None or cost.is_ignored or cost.misses <= _WORTH_A_NEW_KEY * score.misses:
        return
    yield Line(
        "To do",
        f"Leave the tracking parameters out of the key: {percent(cost.misses / score.requests)} "
        f"of the requests are new only for {wording.listed(cost.names)}.",
        f"--drop-params '{','.join(cost.names)}' replays that.",
    )


def _new_policy(result: Replay) -> Iterator[Line]:
    finding = result.headline
    lru, best = finding.lru, finding.cheapest
    if best is None or len(finding.online) < 2 or isinstance(finding.subject.rule, Server):
        return
    is_for_server = is_a_servers(result)
    label = "Policy" if is_for_server else "To do"
    if lru is None:
        yield Line(label, f"Of the online policies, {best.policy} is best: {percent(aim(best))}.")
    elif best is lru or aim(best) == aim(lru):
        yield Line(label, "No other online policy here does better than LRU.")
    elif aim(lru) - aim(best) <= finding.noise:
        yield Line(label, f"{best.policy} misses {percent(aim(best))}: LRU's, within noise.")
    else:
        text = f"{best.policy} misses {percent(aim(best))}: {percent(1 - aim(best) / aim(lru))} "
        text += f"{less(best)} than LRU"
        if finding.saving is not None and best is finding.best and best.objective == "requests":
            text += f", or as few with about {finding.saving:.0%} less capacity"
        if best.fetches not in (None, best.misses) and best.rule.prefetches:
            text += _price(best, lru)
        text = " ".join([f"{text}.", *([] if is_for_server else _ready(finding, best))])
        yield Line(label, text)


def _tuning(result: Replay) -> Iterator[Line]:
    if isinstance(rule := result.headline.subject.rule, Server):
        yield Line("To do", "", f"`cachebench tune` ranks the changes that {rule.name} can take.")
    elif result.check is None and _is_web(result.trace) and result.headline.ceilings:
        yield Line("To do", "", "`cachebench tune` ranks changes to the key, lifetimes and size.")


def _ready(finding: Finding, best: Score) -> Iterator[str]:
    """The best policy that a user need not write, if it is worth the change."""
    if best.policy.lower() == "learned":
        yield "It is in cachebench.Cache."
    score = min((s for s in finding.online if ready_made(s.rule)), key=aim, default=None)
    if score is best:
        yield f"It is in {ready_made(best.rule)}."
    elif score and finding.lru and aim(finding.lru) - aim(score) > finding.noise:
        yield f"{score.policy} ({percent(aim(score))}) is in {ready_made(score.rule)}."
