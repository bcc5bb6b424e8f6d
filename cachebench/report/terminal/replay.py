"""A replay in the terminal: a table and its finding for each capacity, or curves for many."""

from collections.abc import Callable, Iterator, Sequence

from rich.console import Group, RenderableType

from cachebench.engine.findings import Finding
from cachebench.engine.results import Replay
from cachebench.engine.scoring import Score
from cachebench.report import wording
from cachebench.report.terminal.layout import NOT_COUNTED, bullets, paragraphs, sentence, table

_MOST_TABLES = 3
_ROOM_FOR_COLUMNS = 64


def render(result: Replay) -> RenderableType:
    if len(result.capacities) <= _MOST_TABLES:
        body = [part for finding in result.findings for part in _one_capacity(result, finding)]
    else:
        body = list(_curves(result))
    return paragraphs(
        sentence(wording.trace_line(result.trace), "bold"),
        *body,
        *(_windows(result) if result.timeline.asked_for else ()),
        *(_by_capacity("Seconds", result.scores, _seconds) if result.timings else ()),
        bullets(wording.replay_notes(result)),
    )


def _one_capacity(result: Replay, finding: Finding) -> Iterator[RenderableType]:
    scores = [score for score in result.scores if score.capacity == finding.capacity]
    columns: dict[str, Callable[[Score], str]] = {
        "policy": lambda score: score.policy,
        "miss\nratio": _miss_ratio,
        "byte\nratio": lambda score: wording.ratio(score.byte_miss_ratio),
        "misses\nvs LRU": lambda score: wording.change(score, finding.lru),
        "origin\nfetches": _fetches,
        "mean\nheld": lambda score: wording.held(score.mean_occupancy, score.capacity),
        "peak\nheld": lambda score: wording.held(score.peak_occupancy, score.capacity),
        "knew": lambda score: score.knowledge,
    }
    if result.trace.size is None:
        del columns["byte\nratio"]
    if finding.lru is None:
        del columns["misses\nvs LRU"]
    rows = ([cell(score) for cell in columns.values()] for score in scores)
    yield Group(
        sentence(f"Capacity: {wording.capacity(finding.capacity)}", "bold"),
        table(list(columns), rows, left=(0, len(columns) - 1)),
    )
    if sentences := finding.sentences():
        yield sentence(" ".join(sentences))


def _curves(result: Replay) -> Iterator[RenderableType]:
    scores = result.scores
    in_bytes = [score for score in scores if score.capacity.in_bytes]
    elastic = [score for score in scores if not score.rule.hard_capacity]
    fetching = {score.policy for score in scores if score.fetches not in (None, score.misses)}
    yield from _by_capacity("Miss ratio", scores, _miss_ratio, knew=True)
    yield from _by_capacity("Byte miss ratio", in_bytes, lambda s: wording.ratio(s.byte_miss_ratio))
    yield from _by_capacity("Held by the timer policies: mean/peak", elastic, _mean_and_peak)
    prefetchers = [score for score in scores if score.policy in fetching]
    yield from _by_capacity("Origin fetches, with prefetches", prefetchers, _fetches)
    if sentences := result.headline.sentences():
        yield sentence(f"At {wording.capacity(result.headline.capacity)}: {' '.join(sentences)}")


def _by_capacity(
    title: str, scores: Sequence[Score], cell: Callable[[Score], str], knew: bool = False
) -> Iterator[RenderableType]:
    """A row for each capacity and a column for each policy."""
    columns: dict[str, list[str]] = {}
    for score in scores:
        columns.setdefault(score.policy + f"\n{score.knowledge}" * knew, []).append(cell(score))
    labels = [str(capacity) for capacity in dict.fromkeys(score.capacity for score in scores)]
    yield from _wrapped(title, "capacity", labels, columns)


def _windows(result: Replay) -> Iterator[RenderableType]:
    timeline = result.timeline
    labels = [wording.offset(start, result.trace) for start in timeline.start]
    for capacity in result.capacities:
        columns = {"requests": [f"{requests:,}" for requests in timeline.requests]}
        for score in (score for score in result.scores if score.capacity == capacity):
            counts = zip(score.window_misses, timeline.requests, strict=True)
            columns[score.policy] = [wording.ratio(m / n if n else None) for m, n in counts]
        yield from _wrapped(f"Miss ratio by window, at {capacity}", "from", labels, columns)


def _wrapped(
    title: str, heading: str, labels: Sequence[str], columns: dict[str, list[str]]
) -> Iterator[RenderableType]:
    """As many tables as it takes to fit all the columns on the screen."""
    groups: list[list[str]] = []
    room = 0
    for header, cells in columns.items():
        width = 2 + max(map(len, [*header.split("\n"), *cells]))
        if width > room:
            groups.append([])
            room = _ROOM_FOR_COLUMNS
        groups[-1].append(header)
        room -= width
    for headers in groups:
        rows = zip(labels, *(columns[header] for header in headers), strict=True)
        yield Group(sentence(title, "bold"), table([heading, *headers], rows, left=()))


def _miss_ratio(score: Score) -> str:
    return wording.ratio(score.miss_ratio)


def _fetches(score: Score) -> str:
    return NOT_COUNTED if score.fetches is None else wording.count(score.fetches)


def _mean_and_peak(score: Score) -> str:
    figures = score.mean_occupancy, score.peak_occupancy
    return "/".join(wording.held(figure, score.capacity) for figure in figures)


def _seconds(score: Score) -> str:
    return f"{score.seconds:.3f}"
