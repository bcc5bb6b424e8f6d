"""What the page's tables list, and in what order."""

from dataclasses import dataclass

from cachebench.analysis.replay.findings import Finding
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.scoring import Score
from cachebench.report.plots.replay import DEPLOYABLE, INFORMED
from cachebench.report.plots.style import policy_style
from cachebench.report.wording import prefetched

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
    prefetchers = [score for score in scores if prefetched(score)]
    if not prefetchers:
        return []
    return [_price(score, lru) for score in filter(None, (lru, *prefetchers))]


def colour(score: Score) -> str:
    return str(policy_style(score.policy)["color"])


def _price(score: Score, lru: Score | None) -> Price:
    fetches, cost = score.misses + prefetched(score), None
    if lru is not None and score.misses < lru.misses:
        cost = (fetches - lru.misses) / (lru.misses - score.misses)
    return Price(score, prefetched(score), fetches, cost)
