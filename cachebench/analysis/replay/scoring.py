"""All the counting: from which requests hit, to the figures that users see."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cachebench.analysis.groups import Grouping
from cachebench.analysis.replay.beliefs import Knowledge
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.chains import Prompts
from cachebench.analysis.replay.costs import Objective
from cachebench.analysis.replay.fleets.figures import (
    measure_fleet,
)
from cachebench.analysis.replay.grouped import GroupScorer
from cachebench.analysis.replay.logged_hits import (
    CountedHits,
    LoggedHits,
    logged_hits_of,
)
from cachebench.analysis.replay.origin_load import (
    countable,
    measure_load,
    weigh,
    weigh_bytes,
)
from cachebench.analysis.replay.sampling import Margins, estimate_margins
from cachebench.analysis.replay.score import CAUSES, Score, finite
from cachebench.analysis.replay.timeline import Timeline
from cachebench.simulator.policy import UNIT_COSTS, Cause, Outcome, Policy, Run
from cachebench.support.arrays import Flags, Floats, frozen
from cachebench.support.spilling import pieces
from cachebench.trace import Trace, cold_items, kept_share


@dataclass(frozen=True, eq=False)
class Scorer:
    """Counts outcomes over the scored requests, and scales those of a sample to the whole log.

    A sample's count of requests swings with the few hot keys that fall in or out of it. Those keys
    nearly always hit, so its misses are scaled by the sampling rate and set against the log's true
    count of requests (the adjustment of SHARDS: Waldspurger et al., FAST 2015).
    """

    trace: Trace
    timeline: Timeline
    costs: Floats = field(default_factory=lambda: UNIT_COSTS)
    prompts: Prompts | None = None
    objective: Objective = "requests"
    grouping: Grouping | None = None

    @property
    def first_scored(self) -> int:
        return int(self.timeline.edges[0])

    @cached_property
    def requests(self) -> int:
        return int(self.timeline.requests.sum())

    def floor(self, run: Run) -> float:
        """The share of the scored requests that are an item's first, with no write before."""
        first = self._first_requests
        if run.setup.writes == "store":
            first = int(np.count_nonzero(cold_items(self.trace)[self.trace.items - first :]))
        return min(self._scale(first) / self.requests, 1.0)

    def score(
        self,
        name: str,
        rule: Policy,
        capacity: ResolvedCapacity,
        knowledge: Knowledge,
        outcome: Outcome,
        seconds: float,
        run: Run,
    ) -> Score:
        setup, edge = run.setup, outcome.fleet.edge if outcome.fleet else outcome
        windows = pairwise(self.timeline.edges.tolist())
        missed = np.array([b - a - np.count_nonzero(outcome.hits[a:b]) for a, b in windows])
        misses = min(round(self._scale(int(missed.sum()))), self.requests)
        prefetches, mean, peak = outcome.prefetches, outcome.mean_occupancy, outcome.peak_occupancy
        growth = self._scale(1) if capacity.is_unlimited else capacity.amount / capacity.replayed
        estimated = outcome.estimated_prefetches
        margins, prompts, logged_hits = (
            self._margins(outcome, capacity),
            self.prompts,
            self._logged_hits,
        )
        byte_miss_ratio = margins.corrected_byte_miss_ratio if margins else None
        weighed = None if self.trace.size is None else weigh_bytes(run, outcome.hits)
        if byte_miss_ratio is None and weighed is not None:
            byte_miss_ratio = self._share(*weighed)
        score = Score(
            name,
            rule,
            capacity,
            knowledge,
            max(self.requests + round(outcome.statistics.get("extra_requests", 0)), misses, 1),
            misses,
            byte_miss_ratio=byte_miss_ratio,
            fetches=None if prefetches is None else misses + round(self._scale(prefetches)),
            mean_occupancy=None if mean is None else float(mean * growth),
            peak_occupancy=None if peak is None else round(peak * growth),
            threshold=finite(outcome.threshold),
            timer=finite(outcome.timer),
            optimism=self._optimism(outcome),
            window_misses=np.minimum(
                np.rint(missed * self._scale(1)), self.timeline.requests
            ).astype(np.int64),
            seconds=seconds,
            warnings=outcome.warnings,
            failure=outcome.failure,
            setup=setup,
            keeps_stale_items=not rule.tracks_validity and setup.can_invalidate(run.trace),
            fleet=measure_fleet(run, outcome),
            load=measure_load(run, outcome, weighed[0] if weighed else None, self._scale(1)),
            statistics=dict(outcome.statistics),
            misses_by_cause=self._by_cause(outcome, int(missed.sum()), misses),
            estimated_fetches=None if estimated is None else misses + round(self._scale(estimated)),
            token_miss_ratio=prompts.token_miss_ratio(outcome.hits) if prompts else None,
            cost_miss_ratio=self._weighted_miss_ratio(outcome.hits, self.costs),
            cost_optimism=self._cost_optimism(outcome),
            logged_hits=logged_hits.compare(edge) if logged_hits else None,
            margins=margins,
            objective=self.objective,
            grouped_by=self.grouping.by if self.grouping else None,
            groups=self._groups.score(outcome, run) if self._groups else None,
        )
        if (tier := outcome.second_tier) is None:
            return score
        hits = round(self._scale(int(np.count_nonzero(tier.hits[self.first_scored :]))))
        written = None if self.trace.size is None else countable(self._scale(tier.bytes_written))
        return replace(
            score,
            second_tier_hits=min(hits, self.requests - misses),
            second_tier_writes=round(self._scale(tier.writes)),
            second_tier_bytes_written=written,
        )

    @cached_property
    def _groups(self) -> GroupScorer | None:
        return GroupScorer(self.grouping, self.first_scored) if self.grouping else None

    @cached_property
    def _logged_hits(self) -> LoggedHits | CountedHits | None:
        return logged_hits_of(self.trace, self.first_scored)

    @cached_property
    def _first_requests(self) -> int:
        return self.trace.items - int(self.trace.item[: self.first_scored].max(initial=-1)) - 1

    @cached_property
    def _sizes(self) -> Floats:
        return frozen([] if self.trace.size is None else self.trace.size, np.float64)

    def _margins(self, outcome: Outcome, capacity: ResolvedCapacity) -> Margins | None:
        if capacity.is_unlimited:  # It acts as a cache of the whole sample would.
            whole = max(round(capacity.amount * kept_share(self.trace)), 1)
            capacity = replace(capacity, replayed=whole)
        return estimate_margins(
            self.trace, outcome.hits, self.first_scored, self.requests, capacity
        )

    def _by_cause(self, outcome: Outcome, counted: int, misses: int) -> dict[str, int]:
        """The causes of the `counted` misses, scaled to sum to `misses`."""
        counts = np.zeros(len(Cause), np.int64)
        if outcome.causes is None:
            counts[Cause.FIRST] = min(self._first_requests, counted)
            counts[Cause.EVICTED] = counted - counts[Cause.FIRST]
        else:
            hits, causes = outcome.hits[self.first_scored :], outcome.causes[self.first_scored :]
            for piece in pieces(len(hits)):
                marked = causes[piece] + hits[piece].view(np.uint8) * np.uint8(len(Cause))
                counts += [np.count_nonzero(marked == int(cause)) for cause in Cause]
        if counted != misses:
            counts = np.diff(np.rint(np.cumsum(counts) * (misses / counted)), prepend=0)
        return dict(zip(CAUSES, map(int, counts), strict=True))

    def _scale(self, count: int) -> float:
        return count / kept_share(self.trace)

    def _optimism(self, outcome: Outcome) -> float | None:
        gains = outcome.hindsight_hits
        return None if gains is None else self._scale(int(gains.sum())) / self.requests

    def _cost_optimism(self, outcome: Outcome) -> float | None:
        weights, first = self._sizes if self.objective == "bytes" else self.costs, self.first_scored
        if outcome.hindsight_hits is None or not len(weights):
            return None
        _, requested = weigh(self.trace.item[first:], weights, frozen(outcome.hits[first:], bool))
        adjustment = self._scale(self.trace.requests - first) / self.requests
        return (
            float(outcome.hindsight_hits @ weights) / requested * adjustment if requested else None
        )

    def _weighted_miss_ratio(self, hits: Flags, weights: Floats) -> float | None:
        if not len(weights):
            return None
        first = self.first_scored
        return self._share(*weigh(self.trace.item[first:], weights, frozen(hits[first:], np.bool_)))

    def _share(self, missed: float, requested: float) -> float | None:
        adjustment = self._scale(self.trace.requests - self.first_scored) / self.requests
        return min(missed / requested * adjustment, 1.0) if requested else None
