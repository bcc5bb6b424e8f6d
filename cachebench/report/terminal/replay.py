"""A replay in the terminal: a table and its finding for each capacity, or curves for many."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from rich.console import Console, Group, RenderableType

from cachebench.analysis.history import logged_history
from cachebench.analysis.replay.findings import Finding
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.report import breakdown, fleets, groups, wording
from cachebench.report.finding import lines
from cachebench.report.terminal.layout import bullets, labelled, paragraphs, sentence, table
from cachebench.servers.server import Server
from cachebench.simulator.setup import Setup
from cachebench.support.text import printable
from cachebench.support.units import format_count
from cachebench.trace import Trace

_SCREEN, _LINES = 80, 30
_LONGEST_NAME, _MOST_COMPARED = 60, 6


def render(result: Replay) -> RenderableType:
    parts = [result.under(setup) for setup in result.setups]
    if (
        len(parts) == 1
        and len(result.capacities) == 1
        and not (result.timeline.asked_for or result.timings)
    ):
        return render_brief(result)
    if len(parts) > 1:
        tables = list(_by_setup(result))
    elif len(result.capacities) <= wording.MOST_TABLES:
        tables = [_one_capacity(result, finding) for finding in result.findings]
    else:
        tables = list(_curves(result))
    if len(parts) == 1:
        tables += map(_shown, breakdown.tables(result, is_brief=True))
    tables += _groups(result)
    for part in parts:
        under = f", with {_label(part.setups[0], result)}" * (len(parts) > 1)
        tables += _windows(part, under) if result.timeline.asked_for else ()
        tables += _by_capacity(f"Seconds{under}", part.scores, _seconds) if result.timings else ()
    figures = Group(sentence(_title(result)), paragraphs(*tables))
    return _on_one_screen(_answer(result), figures, _notes(result))


def render_brief(result: Replay, saved_to: str | None = None) -> RenderableType:
    """The answer and one table: all there is to one capacity, or what a saved page opens with."""
    answer, notes = _answer(result), _notes(result)
    if saved_to is not None:
        more = [*_reading_notes(result.trace), f"The rest is in {saved_to}."]
        notes = bullets([*wording.replay_notes(_at_headline(result)), *more])

    def laid_out(is_spaced: bool) -> list[RenderableType]:
        if len(result.setups) > 1:
            tables = [_shown(next(_courses(_at_headline(result))))]
        else:
            tables = [_one_capacity(_at_headline(result), result.headline, is_spaced)]
        if saved_to is None:
            tables += [*map(_shown, breakdown.tables(result, is_brief=True)), *_groups(result)]
        return [answer, Group(sentence(_title(result)), paragraphs(*tables)), notes]

    spaced = paragraphs(*laid_out(True))
    if _height(spaced) <= _LINES:
        return spaced
    *parts, last = laid_out(False)
    if saved_to is not None and _height(Group(*parts, last)) > _LINES:
        last = bullets([*_reading_notes(result.trace), f"Notes and the rest are in {saved_to}."])
    return _on_one_screen(*parts, last)


def _at_headline(result: Replay) -> Replay:
    capacity = result.headline.capacity
    return replace(result, scores=tuple(s for s in result.scores if s.capacity == capacity))


def _answer(result: Replay) -> RenderableType:
    said = lines(result)
    return labelled((line.label, f"{line.text} {line.hint}".strip()) for line in said)


def _notes(result: Replay) -> RenderableType:
    return bullets([*wording.replay_notes(result), *_reading_notes(result.trace)])


def _height(shown: RenderableType) -> int:
    return len(Console(width=_SCREEN).render_lines(shown))


def _on_one_screen(*parts: RenderableType) -> RenderableType:
    """Without the blank lines between the parts, if only those keep them from fitting."""
    height = _height(Group(*parts))
    return Group(*parts) if height <= _LINES < height + len(parts) - 1 else paragraphs(*parts)


def _groups(result: Replay) -> Iterator[RenderableType]:
    """Those of the headline's policy in full, and the others' miss ratios if they are few."""
    subject = result.headline.subject
    alike = [s for s in result.scores if (s.capacity, s.setup) == (subject.capacity, subject.setup)]
    if result.by is not None and len(only := subject.groups or ()) == 1:
        yield sentence(f"By {subject.grouped_by}, all is one group: {only[0].name}")
    for shown in groups.tables_of(subject, result.trace.has_clock):
        if shown.by == groups.NODE and fleets.are_compared(result):
            continue
        names = [printable(name, _LONGEST_NAME) for name in shown.names]
        title = f"Misses by {shown.by}, for {breakdown.name(subject)} at {subject.capacity}"
        title += f", with {_label(subject.setup, result)}" * (len(result.setups) > 1)
        heading = shown.by if shown.by == groups.NODE else shown.host or shown.by
        traffic, causes, stays = shown.traffic(), shown.misses(), shown.stays()
        parts = list(_wrapped(title, heading, names, traffic | causes | stays))
        if len(parts) > 1:
            parts = list(_wrapped(title, heading, names, traffic | stays))
            parts += _wrapped("Their causes", heading, names, causes)
        yield from parts
        yield from map(sentence, filter(None, [shown.unlisted]))
        if shown.by != groups.NODE and 1 < len(alike) <= _MOST_COMPARED:
            columns = {_header(score): _group_ratios(score, shown) for score in alike}
            yield from _wrapped(f"Miss ratio by {shown.by}", heading, names, columns)


def _group_ratios(score: Score, shown: groups.GroupTable) -> list[str]:
    ratios = {group.name: group.miss_ratio for group in score.groups or ()}
    return [wording.ratio(ratios.get(group.name)) for group in shown.groups]


def _shown(figures: breakdown.Figures) -> RenderableType:
    return Group(sentence(figures.title, "bold"), table(figures.headers, figures.rows))


def _courses(result: Replay) -> Iterator[breakdown.Figures]:
    return fleets.tables(result) if fleets.are_compared(result) else breakdown.expiry_tables(result)


def _label(setup: Setup, result: Replay) -> str:
    """What sets it apart from the other setups."""
    if fleets.are_compared(result):
        return str(setup.fleet).removesuffix(" and a shield")
    return breakdown.expiry(setup)


def _by_setup(result: Replay) -> Iterator[RenderableType]:
    """For each capacity, the course of one policy in full, and a row for each policy."""
    first = result.under(result.setups[0])
    for finding, figures in zip(first.findings, _courses(result), strict=True):
        yield _shown(figures)
        scores = [score for score in first.scores if score.capacity == finding.capacity]
        if len(scores) == 1:
            continue
        names = [wording.foldable(score) for score in scores]
        courses = [breakdown.course_of(result, score) for score in scores]
        columns = {
            _label(setup, result).replace(", ", "\n").replace(" by ", "\n"): [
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
        if any("--where" in each.reason for each in skipped):
            yield "What --where left out takes no room here. --by counts a part of a shared cache."
    if not trace.has_clock:
        yield "The trace has no clock, so each request's number is its time."


def _one_capacity(result: Replay, finding: Finding, is_spaced: bool = False) -> RenderableType:
    """`is_spaced` puts a blank line between the policies that knew different things."""
    scores = [score for score in result.scores if score.capacity == finding.capacity]
    against = f"{wording.changed(finding.subject)}\nvs LRU"
    columns: dict[str, Callable[[Score], str]] = {
        "policy": wording.foldable,
        "miss\nratio": wording.miss_ratio,
        "sd": lambda score: wording.ratio(score.miss_ratio_sd),
        "byte\nratio": lambda score: wording.ratio(score.byte_miss_ratio),
        "token\nratio": lambda score: wording.ratio(score.token_miss_ratio),
        "cost\nratio": lambda score: wording.ratio(score.cost_miss_ratio),
        against: lambda score: wording.change(score, finding.lru),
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
        del columns[against]
    if all(score.miss_ratio_sd is None for score in scores):
        del columns["sd"]
    figures = table(list(columns), [], left=(0, len(columns) - 1))
    for alike in wording.by_knowledge(scores):
        for score in alike:
            figures.add_row(*(sentence(cell(score)) for cell in columns.values()))
        if is_spaced:
            figures.add_section()
    is_wide = Console(width=2 * _SCREEN).measure(figures).maximum > _SCREEN
    if is_wide and not isinstance(finding.subject.rule, Server):
        figures.padding = (0, 0, 0, 0)
    if len(result.capacities) == 1:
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
        if history := logged_history(result.trace, timeline.edges):
            logged = (None if math.isnan(hits) else 1 - hits for hits in history.hit_ratios)
            columns["in the log"] = list(map(wording.ratio, logged))
        for score in (score for score in result.scores if score.capacity == capacity):
            counts = zip(score.window_misses, timeline.requests, strict=True)
            columns[score.policy] = [wording.ratio(m / n if n else None) for m, n in counts]
        yield from _wrapped(f"Miss ratio by window, at {capacity}{under}", "from", labels, columns)


def _wrapped(
    title: str, heading: str, labels: Sequence[str], columns: dict[str, list[str]]
) -> Iterator[RenderableType]:
    """As many tables as it takes to fit all the columns on the screen."""
    parts: list[list[str]] = []
    room = 0
    for header, cells in columns.items():
        width = 2 + max(map(len, [*header.split("\n"), *cells]))
        if width > room:
            parts.append([])
            room = _SCREEN - min(max(map(len, [heading, *labels])), _SCREEN // 2)
        parts[-1].append(header)
        room -= width
    for headers in parts:
        rows = zip(labels, *(columns[header] for header in headers), strict=True)
        left = () if heading in ("capacity", "from") else (0,)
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
