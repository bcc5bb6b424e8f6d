"""The figures and sentences of a replay, worded once for the terminal and the page."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import get_args

from cachebench.analysis.groups import KEY
from cachebench.analysis.history import Step
from cachebench.analysis.replay.beliefs import Knowledge
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.findings import Ceiling, Finding, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report.terminal.layout import NOT_COUNTED
from cachebench.servers.server import Server
from cachebench.support.deferred import pl
from cachebench.support.units import format_bytes, format_count, format_duration
from cachebench.trace import DATES, Trace
from cachebench.trace.patterns import match_patterns

MOST_TABLES = 3
"""With more capacities than this, only one gets a table and a finding of its own."""

_PEAK_TO_REMARK = 1.5
_ANNOUNCED = 0.1
_EPOCH_START, _EPOCH_END = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1990, 2100))


def ratio(value: float | None) -> str:
    if value is None:
        return NOT_COUNTED
    return f"{value:.1e}" if 0 < value < 0.0001 else f"{value:.4f}"


def miss_ratio(score: Score) -> str:
    """With its margin, if it is an estimate from a sample."""
    if score.margins is None:
        return ratio(score.miss_ratio)
    return f"{score.miss_ratio:.3f}±{score.margins.miss_ratio:.3f}"


def span(ceiling: Ceiling) -> str:
    low, high = map(percent, ceiling.span)
    return low if low == high else f"{low} to {high}"


def peak_share(score: Score) -> float:
    """The peak over the capacity, which for a fleet is that of all its nodes."""
    nodes = score.setup.fleet.nodes if score.setup.fleet else 1
    return (score.peak_occupancy or 0) / (score.capacity.amount * nodes)


def change(score: Score, lru: Score | None) -> str:
    """The change against LRU, in what the policies aim at."""
    if lru is None or score is lru:
        return ""
    return f"{aim(score) / aim(lru) - 1:+.1%}" if aim(lru) else NOT_COUNTED


def changed(score: Score) -> str:
    """What `change` is a change in."""
    return "misses" if score.objective == "requests" else score.objective


def by_knowledge(scores: Sequence[Score]) -> list[list[Score]]:
    """Those that could be deployed first, and the best of each kind at its top."""
    kinds = ([s for s in scores if s.knowledge == knew] for knew in get_args(Knowledge))
    return [
        sorted(kind, key=lambda s: (not s.rule.hard_capacity, aim(s))) for kind in kinds if kind
    ]


def count(number: float) -> str:
    return (
        f"{number:,.0f}" if number < 10**6 else f"{number / 10**6:,.{2 if number < 10**7 else 1}f}M"
    )


def rounded(number: float) -> str:
    """A count that is only an estimate, to two digits."""
    return count(float(f"{number:.2g}"))


def prefetched(score: Score) -> int:
    """The prefetches, if they were counted or estimated."""
    return (score.fetches or score.estimated_fetches or score.misses) - score.misses


def fetches(score: Score) -> str:
    if score.fetches is not None:
        return count(score.fetches)
    return (
        NOT_COUNTED if score.estimated_fetches is None else f"~{rounded(score.estimated_fetches)}"
    )


def held(occupancy: float | None, capacity: ResolvedCapacity) -> str:
    if occupancy is None:
        return NOT_COUNTED
    if capacity.in_bytes:
        return format_bytes(occupancy)
    return (
        f"{occupancy:.1f}"
        if isinstance(occupancy, float) and capacity.amount < 1000
        else count(occupancy)
    )


def name(score: Score) -> str:
    """Marked if it does not keep to the capacity."""
    return score.policy + "*" * (not score.rule.hard_capacity and not score.capacity.is_unlimited)


def foldable(score: Score) -> str:
    """With a server's settings set apart, so that a narrow column can break between them."""
    if not isinstance(score.rule, Server):
        return name(score)
    return name(score).replace(":", " ").replace("maxmemory-policy=", "")


def capacity(capacity: ResolvedCapacity) -> str:
    return (
        str(capacity)
        if capacity.share is None or capacity.amount == 1  # One item may be far over the share.
        else f"{capacity} ({100 * capacity.share:.3g}% of all)"
    )


def fleet(score: Score) -> str:
    """What follows a capacity, if that is each node's."""
    if (nodes := score.setup.fleet) is None:
        return ""
    return " a node" * (nodes.nodes > 1 and not score.capacity.is_unlimited) + f", on {nodes}"


def offset(start: float, trace: Trace) -> str:
    """A time since the trace began, as on a stopwatch; or a request's number."""
    if not trace.has_clock:
        return f"{start:,.0f}"
    minutes, seconds = divmod(round(start, 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02}:{seconds:09.6f}".rstrip("0").removesuffix(".")


def date(trace: Trace, request: int) -> str | None:
    """When a request came, in UTC, if the clock looks as if it counts from 1970."""
    instant = trace.origin + float(trace.time[request])
    if not (trace.has_clock and _EPOCH_START <= instant < _EPOCH_END):
        return None
    return f"{datetime.fromtimestamp(int(instant), UTC):%Y-%m-%d %H:%M:%S}"


def step_sentence(step: Step, trace: Trace) -> str:
    since = format_duration(trace.time[step.request] - trace.time[0])
    when = f"{since} into the log" if trace.has_clock else f"at request {step.request:,}"
    if instant := date(trace, step.request):
        when = f"at {instant} UTC, {when}"
    verb = "rose" if step.after > step.before else "fell"
    return f"The logged hit ratio {verb} from {step.before:.1%} to {step.after:.1%} {when}."


def group_name(name: str, by: str | None, among: Iterable[str]) -> str:
    """A pattern that leaves some of its keys to a narrower one `among` the groups says so."""
    if by != KEY:
        return name or "(not logged)"
    others = pl.Series([other for other in among if other != name], dtype=pl.String)
    return name + " (the rest)" * bool((match_patterns(others, [name]) == 0).any())


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def rate(each_second: float) -> str:
    return f"{each_second:{',.0f' if each_second >= 100 else '.3g'}}"


def store(score: Score) -> str:
    """What the capacity is an amount of."""
    return "disk" if isinstance(score.rule, Server) and score.rule.name == "nginx" else "memory"


def counted(score: Score) -> str:
    """What a miss ratio is a share of. To a language model's users, a request is a prompt."""
    return "blocks" if score.setup.prefix else "requests"


def trace_line(trace: Trace, as_prompts: bool = False) -> str:
    files = trace.source.files
    name = Path(files[0]).name if len(files) == 1 else f"{len(files)} files" if files else "Trace"
    if trace.sample is not None:
        name += f", {100 * trace.sample.rate:g}% of its keys"
    page = trace.source.page_size
    items = format_count(trace.items, "item" if page is None else "page")
    line = f"{name}: {format_count(trace.requests, 'request')} for {items}"
    line += "" if page is None else f" of {format_bytes(page)}"
    if as_prompts and (depth := trace.details.depth) is not None:
        prompts = format_count(int((depth == 0).sum()), "prompt")
        line = f"{name}: {prompts} of {format_count(trace.requests, 'block')}"
    return f"{line} over {format_duration(trace.duration)}" if trace.has_clock else line


def reading_notes(trace: Trace) -> Iterator[str]:
    """What was read, and what was left out."""
    source = trace.source
    roles = [f"{role} from {column}" for role, column in source.columns.items()]
    if source.time_unit is not None and trace.has_clock:
        roles.append(
            "times as dates" if source.time_unit == DATES else f"times in {source.time_unit}"
        )
    if trace.tick:
        roles.append(f"resolution {format_duration(trace.tick)}")
    if source.files:
        yield f"Read as {source.format}" + (f": {', '.join(roles)}." if roles else ".")
    for rows in source.skipped:
        place = f" of {Path(rows.file).name}" if len(source.files) > 1 else ""
        first = f" (first on line {rows.first_line:,}{place})" * (rows.first_line > 0)
        yield f"Skipped {format_count(rows.count, 'row')}: {rows.reason}{first}."
    if not trace.has_clock:
        yield "The trace has no clock, so each request's number is its time."


def replay_notes(result: Replay) -> Iterator[str]:
    """What changes how the figures are to be taken."""
    trace, scores = result.trace, result.scores
    if trace.sample is not None:
        yield "All figures are estimates for the whole log, from a sample of its keys."
    yield from _model_notes(result)
    yield from _timer_notes(result)
    if len({isinstance(score.rule, Server) for score in scores}) > 1:
        yield "Only the server's row has its settings, such as its expiry, and its overheads."
    if scores[0].setup.fleet:
        yield "The capacity is each node's, and what is held is summed over the nodes."
    yield from _overflow_notes(result)
    yield from _stale_notes(result)
    yield from _byte_notes(result)
    scored = f"the last {scores[0].requests:,}" if result.timeline.edges[0] else "the"
    is_written = trace.changes is not None and scores[0].setup.writes == "store"
    first, what = "a key's first" + " use" * is_written, counted(scores[0])
    first = "new" if scores[0].setup.prefix else first
    floor = f"Floor: {percent(result.floor)} of {scored} {what} are {first}"
    seeded = max((score.logged_hits.seeded for score in scores if score.logged_hits), default=0)
    if seeded:
        yield (
            f"{floor}. The server starts with what the log shows that it held, so "
            f"{percent(seeded)} are such hits. Its setting start=cold empties it."
        )
    elif any(_has_early_hits(score, result.floor) for score in scores):
        yield f"{floor}, and would miss in a cache that started empty."
    else:
        yield f"{floor}, and must miss."


def _has_early_hits(score: Score, floor: float) -> bool:
    """Whether a server starts with items, so that some first requests hit."""
    unseen = score.misses_by_cause["first"] + score.misses_by_cause["uncacheable"]
    return isinstance(score.rule, Server) and unseen < 0.99 * floor * score.requests


def byte_loss(finding: Finding) -> str | None:
    """The byte miss ratios of the best policy and LRU, if favouring small items has cost bytes."""
    best, lru = finding.cheapest, finding.lru
    if not (finding.capacity.in_bytes and best and lru):
        return None
    ours, theirs = best.byte_miss_ratio or 0, lru.byte_miss_ratio or 0
    return f"{percent(ours)} against {percent(theirs)}" if ours > theirs else None


def _overflow_notes(result: Replay) -> Iterator[str]:
    """A server may outgrow its limit, as memcached does by a page for each size of item."""
    for score in result.scores:
        nodes, mean = score.setup.fleet.nodes if score.setup.fleet else 1, score.mean_occupancy
        limit = score.capacity.amount * nodes * _PEAK_TO_REMARK
        if (
            isinstance(score.rule, Server)
            and not score.capacity.is_unlimited
            and (mean or 0) > limit
        ):
            yield (
                f"{score.rule.name} outgrows a limit of {score.capacity}: it holds "
                f"{held(mean, score.capacity)} on average, and its hits depend on that."
            )
            return


def _stale_notes(result: Replay) -> Iterator[str]:
    stale = [score for score in result.scores if score.keeps_stale_items]
    names = list(
        dict.fromkeys(s.policy if name(s) == s.policy else "those marked *" for s in stale)
    )
    if not names:
        return
    effect = "stale items keep their room"
    if result.trace.changes is not None and stale[0].setup.writes == "store":
        effect = "stale items keep room and writes store nothing"
    yield f"In {listed(names)}, {effect}."


def _byte_notes(result: Replay) -> Iterator[str]:
    losing = [finding for finding in (result.headline, *result.findings) if byte_loss(finding)]
    if losing and (best := losing[0].cheapest):
        others = [str(each.capacity) for each in dict.fromkeys(losing) if each is not losing[0]]
        where = listed(others) if 0 < len(others) < MOST_TABLES else f"{len(others)} other sizes"
        yield (
            f"At {best.capacity}, {best.policy} misses more of the bytes than LRU: "
            f"{byte_loss(losing[0])}." + f" So does the best policy at {where}." * bool(others)
        )
    in_bytes = [score for score in result.scores if score.capacity.in_bytes]
    sizes = result.trace.size
    are_unequal = sizes is not None and sizes.min() < sizes.max()
    if are_unequal and any(is_policy(score.rule, "belady") for score in in_bytes):
        yield "With sizes, belady can be beaten even without prefetching, and pfoo-l cannot."
    if in_bytes and (resized := result.trace.source.resized):
        yield (
            f"Sizes vary for {format_count(resized, 'key')}. Every policy is given the largest "
            "from the start, though it was logged later."
        )


def _timer_notes(result: Replay) -> Iterator[str]:
    shown = (
        result.capacities if len(result.capacities) <= MOST_TABLES else [result.headline.capacity]
    )
    elastic = [s for s in result.scores if s.capacity in shown and not s.rule.hard_capacity]
    elastic = [score for score in elastic if not score.capacity.is_unlimited]
    # A timer that is given is not fitted to the capacity.
    if free := [score for score in elastic if score.knowledge == "online"]:
        names = ", ".join(dict.fromkeys(score.policy for score in free))
        yield f"The capacity does not limit {names}: the timer decides what is held."
    elastic = [score for score in elastic if score not in free]
    peaks = {score: peak_share(score) for score in elastic}
    if not peaks:
        return
    highest = max(peaks, key=peaks.__getitem__)
    if peaks[highest] < _PEAK_TO_REMARK:
        yield "A policy marked * holds the capacity on average, not at every instant."
    else:
        peak = f"up to {peaks[highest]:.1f} times that"
        yield f"Policies marked * hold {highest.capacity} only on average, and {peak}."


def _model_notes(result: Replay) -> Iterator[str]:
    selection = result.selection
    if result.family is None:
        return
    yield f"Model: {result.family}, {selection.reason if selection else 'as given'}."
    if selection and not selection.is_markov and selection.verdict.bound != "yes":
        yield selection.verdict.text
    from cachebench.traffic.fitting.announcing import announced_share

    if result.headline.prefetching and (share := announced_share(result.trace)) > _ANNOUNCED:
        yield (
            f"A prefetcher could beat optimal, as {share:.0%} of the requests come in a set order."
        )
