"""A replay of one fleet or of several, in sentences and tables."""

from collections.abc import Callable, Iterator

from cachebench.analysis.replay.findings import aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.report import breakdown, wording
from cachebench.report.terminal.layout import NOT_COUNTED
from cachebench.support.units import format_count

_IMBALANCE_TO_REMARK = 1.2


def are_compared(result: Replay) -> bool:
    return len({setup.fleet for setup in result.setups}) > 1


def sentences(score: Score) -> Iterator[str]:
    if (figures := score.fleet) is None:
        return
    if figures.shield_hits is not None:
        served = percent(figures.shield_hits / score.requests)
        yield f"The shield serves {served}, which count as hits."
    if (imbalance := figures.imbalance or 1) >= _IMBALANCE_TO_REMARK:
        yield f"The busiest node gets {imbalance:.1f} times the mean load."


def comparison(result: Replay) -> str:
    """The routes at the most nodes; or with one route, the fewest nodes and the most."""
    subject = result.headline.subject
    course = sorted(breakdown.course_of(result, subject), key=_nodes)
    largest = sorted((s for s in course if _nodes(s) == _nodes(course[-1])), key=aim)
    opening = f"At {wording.capacity(subject.capacity)} a node, {breakdown.name(subject)} misses"
    if len(largest) == 1:
        ends = (f"{percent(s.miss_ratio)} on {s.setup.fleet}" for s in (course[0], course[-1]))
        return f"{opening} {', and '.join(ends)}."
    routes = [f"{percent(s.miss_ratio)} by {s.setup.fleet.route}" for s in largest if s.setup.fleet]
    return f"{opening} {wording.listed(routes)}, on {format_count(_nodes(largest[0]), 'node')}."


def as_one_cache(result: Replay) -> str | None:
    """What the largest fleet loses by being split."""
    capacity = result.headline.capacity
    findings = (finding for finding in result.findings if finding.capacity == capacity)
    finding = max(findings, key=lambda finding: _nodes(finding.subject))
    if _nodes(finding.subject) == 1 or (pooled := result.as_one_cache(finding)) is None:
        return None
    own = f"{breakdown.name(pooled.subject)} would miss {percent(aim(pooled.subject))}"
    text = f"As one cache of {pooled.capacity}, {own}"
    ceiling = pooled.by_cost or next(iter(pooled.ceilings), None)
    if ceiling is None or ceiling.is_beaten:
        return f"{text}."
    return f"{text}, and the best an estimated {wording.span(ceiling)}."


def tables(result: Replay) -> Iterator[breakdown.Figures]:
    """For each capacity, a row for each fleet."""
    for finding in result.under(result.setups[0]).findings:
        course = breakdown.course_of(result, finding.subject)
        columns: dict[str, Callable[[Score], str]] = {
            "miss\nratio": wording.miss_ratio,
            "sd": lambda score: wording.ratio(score.miss_ratio_sd),
            "token\nratio": lambda score: wording.ratio(score.token_miss_ratio),
            "origin\nfetches": wording.fetches,
            "shield\nhits": _shield_hits,
            "busiest node\nvs mean": _imbalance,
            "held\nin all": lambda score: wording.held(score.mean_occupancy, score.capacity),
        }
        columns = {head: cell for head, cell in columns.items() if cell(course[0]) != NOT_COUNTED}
        rows = [[label(score), *(cell(score) for cell in columns.values())] for score in course]
        title = f"{breakdown.name(finding.subject)} at {wording.capacity(finding.capacity)} a node"
        unique = list({row[0]: row for row in rows}.values())  # One node has no route.
        yield breakdown.Figures(title, ["fleet", *columns], unique)


def label(score: Score) -> str:
    return str(score.setup.fleet).removesuffix(" and a shield")


def _nodes(score: Score) -> int:
    return score.setup.fleet.nodes if score.setup.fleet else 1


def _shield_hits(score: Score) -> str:
    hits = score.fleet.shield_hits if score.fleet else None
    return NOT_COUNTED if hits is None else wording.count(hits)


def _imbalance(score: Score) -> str:
    imbalance = score.fleet.imbalance if score.fleet else None
    return NOT_COUNTED if imbalance is None else f"{imbalance:.2f}"
