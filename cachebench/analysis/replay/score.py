"""The figures of one policy at one capacity."""

from dataclasses import dataclass, field
from statistics import mean, stdev
from typing import Any

import numpy as np

from cachebench.analysis.groups import Group
from cachebench.analysis.replay.beliefs import Knowledge
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.costs import Objective
from cachebench.analysis.replay.fleets.figures import (
    FLEET_COLUMNS,
    FleetFigures,
    fleet_fields,
)
from cachebench.analysis.replay.logged_hits import (
    HitRatios,
)
from cachebench.analysis.replay.origin_load import (
    OriginLoad,
)
from cachebench.analysis.replay.sampling import Margins
from cachebench.simulator.policy import Cause, Policy
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Integers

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
            "ttl": finite(self.setup.ttl),
            "idle": finite(self.setup.idle),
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


def finite(number: float | None) -> float | None:
    return float(number) if number is not None and np.isfinite(number) else None
