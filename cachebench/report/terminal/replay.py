"""A replay in the terminal: a table and its finding for each capacity, or curves for many."""

from collections.abc import Callable, Iterator, Sequence

from rich.console import Console, Group, RenderableType

from cachebench.analysis.replay.findings import Finding
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.scoring import Score
from cachebench.report import breakdown, wording
from cachebench.report.finding import sentences
from cachebench.report.terminal.layout import bullets, paragraphs, sentence, table
from cachebench.servers.server import Server
from cachebench.support.text import printable
from cachebench.support.units import format_count
from cachebench.trace import Trace

_SCREEN, _LINES = 80, 30


def render(result: Replay) -> RenderableType:
    parts = [result.under(setup) for setup in result.setups]
    if len(parts) > 1:
        opening, tables = [breakdown.expiry_sentence(result)], list(_expiry(result))
    elif len(result.capacities) <= wording.MOST_TABLES:
        opening = [" ".join(sentences(finding)) for finding in result.findings]
        tables = [_one_capacity(result, finding) for finding in result.findings]
    else:
        opening, tables = [" ".join(sentences(result.headline))], list(_curves(result))
    if len(parts) == 1:
        tables += map(_shown, breakdown.tables(result, is_brief=True))
    for part in parts:
        under = f", with {breakdown.expiry(part.setups[0])}" * (len(parts) > 1)
        tables += _windows(part, under) if result.timeline.asked_for else ()
        tables += _by_capacity(f"Seconds{under}", part.scores, _seconds) if result.timings else ()
    answers: list[RenderableType] = [sentence(said, "bold") for said in opening if said]
    if result.check:
        answers[:1] = [Group(sentence(" ".join(result.check.sentences()), "bold"), *answers[:1])]
    return _on_one_screen(
        *answers,
        Group(sentence(_title(result)), paragraphs(*tables)),
        bullets([*wording.replay_notes(result), *_reading_notes(result.trace)]),
    )


def _on_one_screen(*parts: RenderableType) -> RenderableType:
    """Without the blank lines between the parts, if only those keep them from fitting."""
    lines = len(Console(width=_SCREEN).render_lines(Group(*parts)))
    return Group(*parts) if lines <= _LINES < lines + len(parts) - 1 else paragraphs(*parts)


def _shown(figures: breakdown.Figures) -> RenderableType:
    return Group(sentence(figures.title, "bold"), table(figures.headers, figures.rows))


def _expiry(result: Replay) -> Iterator[RenderableType]:
    """For each capacity, the course of one policy in full, and a row for each policy."""
    first = result.under(result.setups[0])
    for finding, figures in zip(first.findings, breakdown.expiry_tables(result), strict=True):
        yield _shown(figures)
        scores = [score for score in first.scores if score.capacity == finding.capacity]
        if len(scores) == 1:
            continue
        names = [wording.foldable(score) for score in scores]
        courses = [breakdown.course_of(result, score) for score in scores]
        columns = {
            breakdown.expiry(setup).replace(", ", "\n"): [
                wording.miss_ratio(c[place]) for c in courses
            ]
            for place, setup in enumerate(result.setups)
        }
        if not all(score.rule.hard_capacity for score in scores):
            columns["most held\nmean/peak"] = [
                _mean_and_peak(max(course, key=lambda score: score.mean_occupancy or 0))
                for course in courses
            ]
        columns["knew"] = [score.knowledge for score in scores]
        yield from _wrapped(f"Miss ratio at {finding.capacity}", "policy", names, columns)


def _title(result: Replay) -> str:
    """With enough of how it was read for a wrong guess to be seen."""
    source, line = result.trace.source, wording.trace_line(result.trace, result.setups[0].prefix)
    if not source.files:
        return line
    column = source.columns.get("key", "key")
    key = f", key {printable(column, 20)}" * (column not in ("key", "line"))
    return f"{line} ({source.format}{key})"


def _reading_notes(trace: Trace) -> Iterator[str]:
    if skipped := trace.source.skipped:
        rows = format_count(sum(each.count for each in skipped), "row")
        why = f": {skipped[0].reason}" if len(skipped) == 1 else ". `cachebench inspect` says why"
        yield f"Skipped {rows}{why}."
    if not trace.has_clock:
        yield "The trace has no clock, so each request's number is its time."


def _one_capacity(result: Replay, finding: Finding) -> RenderableType:
    scores = [score for score in result.scores if score.capacity == finding.capacity]
    columns: dict[str, Callable[[Score], str]] = {
        "policy": wording.foldable,
        "miss\nratio": wording.miss_ratio,
        "byte\nratio": lambda score: wording.ratio(score.byte_miss_ratio),
        "token\nratio": lambda score: wording.ratio(score.token_miss_ratio),
        "cost\nratio": lambda score: wording.ratio(score.cost_miss_ratio),
        "misses\nvs LRU": lambda score: wording.change(score, finding.lru),
        "origin\nfetches": wording.fetches,
        "mean\nheld": lambda score: wording.held(score.mean_occupancy, score.capacity),
        "peak\nheld": lambda score: wording.held(score.peak_occupancy, score.capacity),
        "knew": lambda score: score.knowledge,
    }
    has_tokens = finding.subject.token_miss_ratio is not None
    has_costs = finding.subject.cost_miss_ratio is not None
    if result.trace.size is None or has_tokens:
        del columns["byte\nratio"]
    if not has_tokens:
        del columns["token\nratio"]
    if not has_costs:
        del columns["cost\nratio"]
    elif all(score.rule.hard_capacity for score in scores):
        del columns["peak\nheld"]
    if finding.lru is None:
        del columns["misses\nvs LRU"]
    rows = ([cell(score) for cell in columns.values()] for score in scores)
    figures = table(list(columns), rows, left=(0, len(columns) - 1))
    is_wide = Console(width=2 * _SCREEN).measure(figures).maximum > _SCREEN
    if is_wide and not isinstance(finding.subject.rule, Server):
        figures.padding = (0, 0, 0, 0)
    if len(result.capacities) == 1 and sentences(finding):
        return figures
    return Group(sentence(f"At {wording.capacity(finding.capacity)}", "bold"), figures)


def _curves(result: Replay) -> Iterator[RenderableType]:
    scores = result.scores
    in_bytes = [score for score in scores if score.capacity.in_bytes]
    elastic = [score for score in scores if not score.rule.hard_capacity]
    fetching = {score.policy for score in scores if wording.prefetched(score)}
    yield from _by_capacity("Miss ratio", scores, wording.miss_ratio, knew=True)
    if scores[0].token_miss_ratio is not None:
        yield from _by_capacity("Token miss ratio", scores, _ratio_of("token_miss_ratio"))
    else:
        yield from _by_capacity("Byte miss ratio", in_bytes, _ratio_of("byte_miss_ratio"))
    if scores[0].cost_miss_ratio is not None:
        yield from _by_capacity("Cost miss ratio", scores, _ratio_of("cost_miss_ratio"))
    yield from _by_capacity("Held by the timer policies: mean/peak", elastic, _mean_and_peak)
    prefetchers = [score for score in scores if score.policy in fetching]
    yield from _by_capacity("Origin fetches, with prefetches", prefetchers, wording.fetches)


def _by_capacity(
    title: str, scores: Sequence[Score], cell: Callable[[Score], str], knew: bool = False
) -> Iterator[RenderableType]:
    """A row for each capacity and a column for each policy."""
    columns: dict[str, list[str]] = {}
    for score in scores:
        name = _header(score)
        columns.setdefault(name + f"\n{score.knowledge}" * knew, []).append(cell(score))
    capacities = dict.fromkeys(score.capacity for score in scores)
    labels = ["unlimited" if capacity.is_unlimited else str(capacity) for capacity in capacities]
    yield from _wrapped(title, "capacity", labels, columns)


def _windows(result: Replay, under: str) -> Iterator[RenderableType]:
    timeline = result.timeline
    labels = [wording.offset(start, result.trace) for start in timeline.start]
    for capacity in result.capacities:
        columns = {"requests": [f"{requests:,}" for requests in timeline.requests]}
        for score in (score for score in result.scores if score.capacity == capacity):
            counts = zip(score.window_misses, timeline.requests, strict=True)
            columns[score.policy] = [wording.ratio(m / n if n else None) for m, n in counts]
        yield from _wrapped(f"Miss ratio by window, at {capacity}{under}", "from", labels, columns)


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
            room = _SCREEN - min(max(map(len, [heading, *labels])), _SCREEN // 2)
        groups[-1].append(header)
        room -= width
    for headers in groups:
        rows = zip(labels, *(columns[header] for header in headers), strict=True)
        left = (0,) if heading == "policy" else ()
        yield Group(sentence(title, "bold"), table([heading, *headers], rows, left))


def _header(score: Score) -> str:
    name = score.policy + "*" * (not score.rule.hard_capacity)
    return name.replace(":", "\n") if isinstance(score.rule, Server) else name


def _ratio_of(figure: str) -> Callable[[Score], str]:
    return lambda score: wording.ratio(getattr(score, figure))


def _mean_and_peak(score: Score) -> str:
    figures = score.mean_occupancy, score.peak_occupancy
    return "/".join(wording.held(figure, score.capacity) for figure in figures)


def _seconds(score: Score) -> str:
    return f"{score.seconds:.3f}"
