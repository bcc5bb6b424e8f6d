"""All the counting: from which requests hit, to the figures that users see."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from statistics import mean, stdev
from typing import Any

import numpy as np

from cachebench.analysis.groups import Group, Grouping
from cachebench.analysis.replay.beliefs import Knowledge
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.chains import Prompts
from cachebench.analysis.replay.costs import Objective
from cachebench.analysis.replay.fleets.figures import (
    FLEET_COLUMNS,
    FleetFigures,
    fleet_fields,
    measure_fleet,
)
from cachebench.analysis.replay.grouped import GroupScorer
from cachebench.analysis.replay.logged_hits import (
    CountedHits,
    HitRatios,
    LoggedHits,
    logged_hits_of,
)
from cachebench.analysis.replay.origin_load import (
    OriginLoad,
    countable,
    measure_load,
    weigh,
    weigh_bytes,
)
from cachebench.analysis.replay.sampling import Margins, estimate_margins
from cachebench.analysis.replay.timeline import Timeline
from cachebench.simulator.policy import UNIT_COSTS, Cause, Outcome, Policy, Run
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.support.spilling import pieces
from cachebench.trace import Trace, cold_items, kept_share

CAUSES = tuple(cause.name.lower() for cause in Cause)
COLUMNS: dict[str, type] = {
    "policy": str,
    "capacity": int,
    "unit": str,
    "knowledge": str,
    "requests": int,
    "misses": int,
    "miss_ratio": float,
    "miss_ratio_sd": float,
    "byte_miss_ratio": float,
    "fetches": int,
    "mean_occupancy": float,
    "peak_occupancy": int,
    "threshold": float,
    "timer": float,
    "optimism": float,
    "estimate": bool,
    "miss_ratio_error": float,
    "byte_miss_ratio_error": float,
    "estimated_fetches": int,
    "unlimited": bool,
    "ttl": float,
    "idle": float,
    "keeps_stale_items": bool,
    "token_miss_ratio": float,
    "cost_miss_ratio": float,
    "second_tier_hits": int,
    "second_tier_writes": int,
    "second_tier_bytes_written": int,
    "refresh": str,
    "stale_hits": int,
    "waited_hits": int,
    "origin_bytes": int,
    "peak_fetch_rate": int,
    "mean_wait": float,
    **FLEET_COLUMNS,
    **{f"misses_{cause}": int for cause in CAUSES},
}


@dataclass(frozen=True, eq=False)
class Score:
    """One policy at one capacity. None stands for a figure that is not counted."""

    policy: str
    """The name as typed."""
    rule: Policy
    capacity: ResolvedCapacity
    knowledge: Knowledge
    requests: int
    misses: int
    byte_miss_ratio: float | None
    fetches: int | None
    mean_occupancy: float | None
    peak_occupancy: int | None
    threshold: float | None
    timer: float | None
    optimism: float | None
    """How much higher the miss ratio is when each key's model is fitted on other keys."""
    window_misses: Integers
    seconds: float
    warnings: tuple[str, ...]
    setup: Setup = field(default_factory=Setup)
    misses_by_cause: dict[str, int] = field(default_factory=dict)
    """A count for each of `CAUSES`. They sum to `misses`."""
    keeps_stale_items: bool = False
    """Whether expired and deleted items miss but keep their room, and writes store nothing."""
    margins: Margins | None = None
    """How far off the estimates from a sample may be."""
    estimated_fetches: int | None = None
    token_miss_ratio: float | None = None
    cost_miss_ratio: float | None = None
    cost_optimism: float | None = None
    """As `optimism`, for the miss ratio by bytes or by cost, if that is the `objective`."""
    objective: Objective = "requests"
    """What the policies that weigh a miss aimed at."""
    grouped_by: str | None = None
    groups: tuple[Group, ...] | None = None
    second_tier_hits: int | None = None
    second_tier_writes: int | None = None
    second_tier_bytes_written: int | None = None
    logged_hits: HitRatios | None = None
    """Its hit ratio beside the log's own, if the log has a cache status."""
    fleet: FleetFigures | None = None
    load: OriginLoad = field(default_factory=OriginLoad)
    statistics: dict[str, float] = field(default_factory=dict)
    """A server's own counts."""
    seed_miss_ratios: tuple[float, ...] = ()
    """One for each of `--seeds`. The other figures are then means, with counts rounded."""
    failure: str | None = None

    @property
    def miss_ratio(self) -> float:
        return mean(self.seed_miss_ratios) if self.seed_miss_ratios else self.misses / self.requests

    @property
    def nodes(self) -> tuple[Group, ...] | None:
        return self.fleet.nodes if self.fleet else None

    @property
    def miss_ratio_sd(self) -> float | None:
        return stdev(self.seed_miss_ratios) if self.seed_miss_ratios else None

    def row(self) -> dict[str, Any]:
        """The fields of one result, in JSON."""
        return {
            "policy": self.policy,
            "capacity": self.capacity.amount,
            "unit": self.capacity.unit,
            "knowledge": self.knowledge,
            "requests": self.requests,
            "misses": self.misses,
            "miss_ratio": self.miss_ratio,
            "miss_ratio_sd": self.miss_ratio_sd,
            "byte_miss_ratio": self.byte_miss_ratio,
            "fetches": self.fetches,
            "mean_occupancy": self.mean_occupancy,
            "peak_occupancy": self.peak_occupancy,
            "threshold": self.threshold,
            "timer": self.timer,
            "optimism": self.optimism,
            "miss_ratio_error": self.margins and self.margins.miss_ratio,
            "byte_miss_ratio_error": self.margins and self.margins.byte_miss_ratio,
            "estimated_fetches": self.estimated_fetches,
            "unlimited": self.capacity.is_unlimited,
            "ttl": _finite(self.setup.ttl),
            "idle": _finite(self.setup.idle),
            "keeps_stale_items": self.keeps_stale_items,
            "token_miss_ratio": self.token_miss_ratio,
            "cost_miss_ratio": self.cost_miss_ratio,
            "second_tier_hits": self.second_tier_hits,
            "second_tier_writes": self.second_tier_writes,
            "second_tier_bytes_written": self.second_tier_bytes_written,
            "refresh": self.setup.refresh and str(self.setup.refresh),
            **vars(self.load),
            **fleet_fields(self.setup.fleet, self.fleet),
            "misses_by_cause": self.misses_by_cause,
            "groups": None if self.groups is None else [group.row() for group in self.groups],
        }

    def cause_columns(self) -> dict[str, int]:
        """`misses_by_cause` for a table, which has no nested fields."""
        return {f"misses_{cause}": count for cause, count in self.misses_by_cause.items()}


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
            threshold=_finite(outcome.threshold),
            timer=_finite(outcome.timer),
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


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and np.isfinite(number) else None
