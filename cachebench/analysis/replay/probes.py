"""Further replays that a finding or a page needs. Each runs only when it is first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cachebench.analysis.groups import Grouping
from cachebench.analysis.replay.costs import miss_weights
from cachebench.analysis.replay.findings import Finding
from cachebench.analysis.replay.grouped import asking_for_stays
from cachebench.analysis.replay.score import Score
from cachebench.analysis.replay.scoring import Scorer
from cachebench.analysis.replay.timeline import Timeline
from cachebench.simulator.policy import Basis, Run
from cachebench.simulator.setup import Feature, Refresh, Setup
from cachebench.trace import Trace

_RULES = (
    *(Refresh("tail", share) for share in (0.1, 0.5)),
    *(Refresh("hazard", chance) for chance in (0.9, 0.7, 0.5, 0.3, 0.15)),
)
_MOST_EXTRA_FETCHES = 0.25
_LEAST_EXPIRED = 0.05  # Of the misses.
_MOST_TO_REFRESH = 2_000_000  # Requests, in a replay that is quick since it has no ceiling.


@dataclass(frozen=True, eq=False)
class Repeater:
    """What it takes to repeat a replay, beyond its scores."""

    trace: Trace
    replayed: Trace
    """`trace` as the policies were given it."""
    timeline: Timeline
    seed: int

    def score(
        self, like: Score, setup: Setup | None = None, grouping: Grouping | None = None
    ) -> Score:
        """The replay that gave `like`, with another setup or with groups."""
        capacity, rule = like.capacity, like.rule
        scorer = Scorer(self.trace, self.timeline, objective=like.objective, grouping=grouping)
        run = Run(
            self.replayed,
            capacity.replayed,
            capacity.in_bytes,
            scorer.first_scored,
            self.seed,
            setup=setup or like.setup,
            costs=miss_weights(self.trace, like.objective),
        )
        run = asking_for_stays(run, grouping)
        return scorer.score(like.policy, rule, capacity, like.knowledge, rule.replay(run), 0.0, run)


@dataclass(frozen=True, eq=False)
class RefreshCurve:
    """One policy without refresh, and under each of several rules for it."""

    plain: Score
    points: tuple[Score, ...]

    def saved(self, point: Score) -> float:
        """The share of the misses that it avoids."""
        return 1 - point.misses / self.plain.misses

    def extra(self, point: Score) -> float:
        """The share by which it raises the fetches."""
        return _fetches(point) / _fetches(self.plain) - 1

    @property
    def choice(self) -> Score | None:
        """The fewest misses for a quarter more fetches at most; or else the cheapest gain."""
        gains = [point for point in self.points if self.saved(point) >= 0.01]
        affordable = (point for point in gains if self.extra(point) <= _MOST_EXTRA_FETCHES)
        best = max(affordable, key=self.saved, default=None)
        return best or min(gains, key=self.extra, default=None)

    def summary(self) -> list[dict[str, Any]]:
        return [
            {
                "policy": point.policy,
                "capacity": point.capacity.amount,
                "refresh": point.setup.refresh and str(point.setup.refresh),
                "misses": point.misses,
                "fetches": point.fetches,
            }
            for point in (self.plain, *self.points)
        ]


def refresh_curve(
    finding: Finding, scores: Sequence[Score], repeat: Repeater | None
) -> RefreshCurve | None:
    """For the finding's policy, if its items expire: by the rules that were asked for, if any."""
    plain = finding.subject
    if len({score.setup for score in scores}) > 1:
        return _asked_curve(plain, scores)
    if repeat is None or not (_is_repeatable(plain) and Feature.REFRESH in plain.rule.honours):
        return None
    if plain.setup.refresh or plain.setup.prefix or not plain.setup.has_lifetimes(repeat.trace):
        return None
    if plain.misses_by_cause["expired"] <= _LEAST_EXPIRED * plain.misses:
        return None
    is_quick = repeat.trace.requests <= _MOST_TO_REFRESH and plain is finding.lru
    if not (finding.ceilings or is_quick):
        return None
    setups = (replace(plain.setup, refresh=rule) for rule in _RULES)
    return RefreshCurve(plain, tuple(repeat.score(plain, setup) for setup in setups))


def grouped_by_key(like: Score, repeat: Repeater | None) -> Score | None:
    """`like`, with groups by key. None if the keys show no patterns."""
    if repeat is None or repeat.trace.sample or not _is_repeatable(like):
        return None
    grouping = Grouping.by_key(repeat.trace)
    if len(grouping.names) < 2:
        return None
    found = repeat.score(like, grouping=grouping)
    return found if found.misses == like.misses else None


def _asked_curve(like: Score, scores: Sequence[Score]) -> RefreshCurve | None:
    bare = replace(like.setup, refresh=None)
    course = [
        score
        for score in scores
        if (score.policy, score.capacity) == (like.policy, like.capacity)
        and replace(score.setup, refresh=None) == bare
    ]
    plain = next((score for score in course if score.setup == bare and score.misses), None)
    points = tuple(score for score in course if score.setup != bare)
    return RefreshCurve(plain, points) if plain and points else None


def _is_repeatable(score: Score) -> bool:
    """Whether it needs no model, and is no mean over seeds."""
    is_online = score.rule.basis is Basis.PAST and score.rule.tracks_validity
    return is_online and not score.seed_miss_ratios


def _fetches(score: Score) -> int:
    return score.fetches or score.misses
