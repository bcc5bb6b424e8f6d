"""What the page's tables list, and in what order."""

from dataclasses import dataclass

from cachebench.analysis.groups import KEY
from cachebench.analysis.replay.findings import Finding, percent
from cachebench.analysis.replay.probes import RefreshCurve, grouped_by_key
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.report.breakdown import Figures
from cachebench.report.groups import GroupTable, tables_of
from cachebench.report.plots.replay import DEPLOYABLE, INFORMED
from cachebench.report.plots.style import policy_styles
from cachebench.report.wording import prefetched

_MOST_GROUPS = 16

KNOWLEDGE = {
    "online": "Only past requests. It could be deployed.",
    "model": "A model that was given.",
    "holdout": "A model or a setting fitted on earlier requests than those scored.",
    "hindsight": "A model or a setting fitted on the scored requests too, which flatters it.",
    "future": "The requests to come. A policy that prefetches can still beat it.",
}


@dataclass(frozen=True)
class Price:
    """A policy's trips to the origin, beside LRU's."""

    score: Score
    prefetches: int
    fetches: int
    per_miss_avoided: float | None
    """Fetches beyond LRU's, for each of LRU's misses avoided. None if it avoids none."""


def scores_at(result: Replay, finding: Finding) -> list[Score]:
    return [score for score in result.scores if score.capacity == finding.capacity]


def ranking(result: Replay) -> dict[str, list[Score]]:
    """The headline's scores in their two groups, fewest misses first."""
    finding, groups = result.headline, {DEPLOYABLE: list[Score](), INFORMED: []}
    for score in sorted(
        scores_at(result, finding), key=lambda s: (s.misses, s is not finding.best)
    ):
        groups[DEPLOYABLE if score.knowledge == "online" else INFORMED].append(score)
    return {title: scores for title, scores in groups.items() if scores}


def prices(result: Replay) -> list[Price]:
    """LRU and those that prefetched at the headline's capacity; nothing if none did."""
    lru, scores = result.headline.lru, scores_at(result, result.headline)
    prefetchers = [score for score in scores if prefetched(score) and score.rule.prefetches]
    if not prefetchers:
        return []
    return [_price(score, lru) for score in filter(None, (lru, *prefetchers))]


def groups(result: Replay) -> list[GroupTable]:
    """Those that the replay has, and those by key if it has none by key."""
    subject, has_clock = result.headline.subject, result.trace.has_clock
    found = tables_of(subject, has_clock, _MOST_GROUPS)
    if subject.grouped_by != KEY and (by_key := grouped_by_key(subject, result.repeat)):
        found += tables_of(by_key, has_clock, _MOST_GROUPS)
    return found


def refresh(curve: RefreshCurve) -> Figures:
    rows = [
        [_renewal(point), percent(point.miss_ratio), f"{curve.extra(point):+.1%}"]
        for point in curve.points
    ]
    rows.insert(0, ["never", percent(curve.plain.miss_ratio), ""])
    return Figures("Each rule", ["renew an item", "miss ratio", "fetches"], rows)


def _renewal(point: Score) -> str:
    rule = point.setup.refresh
    assert rule is not None
    if rule.kind == "tail":
        return f"on a hit in its last {rule.amount:.0%}"
    return f"if a request is over {rule.amount:.0%} likely"


def colour(score: Score, result: Replay) -> str:
    return str(policy_styles(each.policy for each in result.scores)[score.policy]["color"])


def _price(score: Score, lru: Score | None) -> Price:
    fetches, cost = score.misses + prefetched(score), None
    if lru is not None and score.misses < lru.misses:
        cost = (fetches - lru.misses) / (lru.misses - score.misses)
    return Price(score, prefetched(score), fetches, cost)
