"""All the counting: from which requests hit, to the figures that users see."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from cachebench.engine.beliefs import Knowledge
from cachebench.engine.cells import ResolvedCapacity
from cachebench.engine.timeline import Timeline
from cachebench.policies.policy import Outcome, Policy
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.trace import Trace, kept_share

COLUMNS = pl.Schema(
    {
        "policy": pl.String(),
        "capacity": pl.Int64(),
        "unit": pl.String(),
        "knowledge": pl.String(),
        "requests": pl.Int64(),
        "misses": pl.Int64(),
        "miss_ratio": pl.Float64(),
        "byte_miss_ratio": pl.Float64(),
        "fetches": pl.Int64(),
        "mean_occupancy": pl.Float64(),
        "peak_occupancy": pl.Int64(),
        "threshold": pl.Float64(),
        "timer": pl.Float64(),
        "optimism": pl.Float64(),
        "estimate": pl.Boolean(),
    }
)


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

    @property
    def miss_ratio(self) -> float:
        return self.misses / self.requests

    def row(self) -> dict[str, Any]:
        """The fields of one result, in JSON and in tables."""
        return {
            "policy": self.policy,
            "capacity": self.capacity.amount,
            "unit": self.capacity.unit,
            "knowledge": self.knowledge,
            "requests": self.requests,
            "misses": self.misses,
            "miss_ratio": self.miss_ratio,
            "byte_miss_ratio": self.byte_miss_ratio,
            "fetches": self.fetches,
            "mean_occupancy": self.mean_occupancy,
            "peak_occupancy": self.peak_occupancy,
            "threshold": self.threshold,
            "timer": self.timer,
            "optimism": self.optimism,
        }


@dataclass(frozen=True, eq=False)
class Scorer:
    """Counts outcomes over the scored requests, and scales those of a sample to the whole log.

    A sample's count of requests swings with the few hot keys that fall in or out of it. Those keys
    nearly always hit, so its misses are scaled by the sampling rate and set against the log's true
    count of requests (the adjustment of SHARDS: Waldspurger et al., FAST 2015).
    """

    trace: Trace
    timeline: Timeline

    @property
    def first_scored(self) -> int:
        return int(self.timeline.edges[0])

    @cached_property
    def requests(self) -> int:
        return int(self.timeline.requests.sum())

    @cached_property
    def floor(self) -> float:
        """The share of the scored requests that are an item's first, which every policy misses."""
        seen = int(self.trace.item[: self.first_scored].max(initial=-1)) + 1
        return min(self._scale(self.trace.items - seen) / self.requests, 1.0)

    def score(
        self,
        name: str,
        rule: Policy,
        capacity: ResolvedCapacity,
        knowledge: Knowledge,
        outcome: Outcome,
        seconds: float,
    ) -> Score:
        windows = pairwise(self.timeline.edges.tolist())
        missed = np.array([b - a - np.count_nonzero(outcome.hits[a:b]) for a, b in windows])
        misses = min(round(self._scale(int(missed.sum()))), self.requests)
        prefetches, mean, peak = outcome.prefetches, outcome.mean_occupancy, outcome.peak_occupancy
        growth = capacity.amount / capacity.replayed
        return Score(
            name,
            rule,
            capacity,
            knowledge,
            self.requests,
            misses,
            byte_miss_ratio=self._byte_miss_ratio(outcome.hits),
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
        )

    def _scale(self, count: int) -> float:
        return count / kept_share(self.trace)

    def _optimism(self, outcome: Outcome) -> float | None:
        if outcome.unflattered_hits is None:
            return None
        own, others = (
            np.count_nonzero(hits[self.first_scored :])
            for hits in (outcome.hits, outcome.unflattered_hits)
        )
        return self._scale(int(own - others)) / self.requests

    def _byte_miss_ratio(self, hits: Flags) -> float | None:
        if self.trace.size is None:
            return None
        first = self.first_scored
        missed, requested = _count_bytes(self.trace.item[first:], self.trace.size, hits[first:])
        adjustment = self._scale(self.trace.requests - first) / self.requests
        return min(missed / requested * adjustment, 1.0)


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and np.isfinite(number) else None


@kernel
def _count_bytes(items: Items, sizes: Integers, hits: Flags) -> tuple[float, float]:
    missed = requested = 0.0
    for now in range(len(items)):
        requested += sizes[items[now]]
        missed += sizes[items[now]] * (1 - hits[now])
    return missed, requested
