"""Miss ratios from a model alone, with no replay."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import polars as pl

from cachebench.models.scale import Model, ModelLike
from cachebench.support import progress
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.result import Result
from cachebench.support.units import format_count, require_share
from cachebench.theory.demand import (
    Demand,
    model_demand,
    model_or_law,
    resolve,
    zipf_demand,
)
from cachebench.theory.forecast import POLICIES, SMALLEST_SHARE, Forecast, capacity_for, forecast

_LARGE_CATALOGUE = 10**6
_NOTABLE = 0.01  # A difference between two miss ratios that is worth a warning.


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """The long-run miss ratio of each policy at each capacity."""

    view = "predict"
    demand: Demand
    results: tuple[Forecast, ...]
    target_miss: float | None
    """If set, each policy's capacity is the least that reaches this miss ratio."""
    warnings: tuple[str, ...]

    def to_polars(self) -> pl.DataFrame:
        capacity = pl.Float64 if self.demand.items is None else pl.Int64
        schema = {field.name: pl.Float64 for field in fields(Forecast)} | {
            "policy": pl.String,
            "capacity": capacity,
        }
        return pl.DataFrame([asdict(row) for row in self.results], schema)

    def _json_fields(self) -> dict[str, Any]:
        rows = [asdict(row) for row in self.results]
        return {**self.demand.summary(), "target_miss": self.target_miss, "results": rows}


def predict(
    model: ModelLike | None = None,
    capacities: Capacities | None = None,
    *,
    family: str | None = None,
    shape: float | None = None,
    zipf: float | None = None,
    items: int | str | None = None,
    target_miss: float | str | None = None,
) -> Prediction:
    """The miss ratio of the optimal policy, the timer policies, `static` and `lru`.

    The traffic is `model`, or else `family` and `shape` with the Zipf exponent `zipf`, over `items`
    items or infinitely many. `capacities` defaults to 10% of the items. With `target_miss`, such as
    "5%", the answer is instead the capacity that each policy needs.
    """
    if capacities is not None and target_miss is not None:
        raise OptionError("--target-miss finds the capacities itself. Leave out -c.")
    source = model_or_law(model, family, shape, zipf, items)
    demand = model_demand(source) if isinstance(source, Model) else zipf_demand(*source, items)
    if target_miss is None:
        asked = parse_capacities(DEFAULT_CAPACITY if capacities is None else capacities)
        target, rows = None, forecasts(demand, [resolve(one, demand.items) for one in asked])
    else:
        target = float(require_share(target_miss, "--target-miss"))
        with progress.task("Predicting"):
            rows = [forecast(demand, name, capacity_for(demand, name, target)) for name in POLICIES]
    warnings = (
        *demand.warnings,
        *_slow_limit_warnings(demand, rows),
        *_small_cache_warnings(demand, rows),
    )
    return Prediction(demand, tuple(rows), target, warnings)


def forecasts(demand: Demand, capacities: Sequence[float]) -> list[Forecast]:
    """Every policy at each distinct capacity."""
    if demand.items is None and min(capacities) < SMALLEST_SHARE:
        raise OptionError(f"-c: give a share of at least {100 * SMALLEST_SHARE:g}%.")
    rows, distinct = [], list(dict.fromkeys(capacities))
    with progress.task("Predicting", len(distinct)) as update:
        for done, capacity in enumerate(distinct, 1):
            rows += [forecast(demand, policy, capacity) for policy in POLICIES]
            update(done)
    return rows


def _slow_limit_warnings(demand: Demand, rows: list[Forecast]) -> tuple[str, ...]:
    if demand.items is not None or not demand.zipf:
        return ()
    limit = rows[0]
    capacity = max(1, round(limit.capacity * _LARGE_CATALOGUE))
    large = zipf_demand(demand.family, demand.zipf, _LARGE_CATALOGUE)
    finite = forecast(large, limit.policy, capacity).miss_ratio
    if demand.has_infinite_rate:
        claim = "at a Zipf exponent of 1 or more, any share of an infinite catalogue misses nothing"
    elif finite - limit.miss_ratio > _NOTABLE:
        claim = "these are the figures of an infinite catalogue"
    else:
        return ()
    example = f": of a million items, a cache of {capacity:,} misses {finite:.3g} under optimal"
    return (
        f"{claim}, but convergence to that limit is slow{example if limit.capacity else ''}. "
        "Give the real size with --items.",
    )


def _small_cache_warnings(demand: Demand, rows: list[Forecast]) -> tuple[str, ...]:
    """`threshold` may overfill for a moment, so it bounds `optimal` from below. It is close only
    while its occupancy varies little, which is also what Che's approximation needs.
    """
    rough = [
        int(row.capacity)
        for row in rows
        if row.policy == "fixed-ttl" and (row.occupancy_sd or 0) > 0.2 * row.capacity
    ]
    if not rough:
        return ()
    return (
        f"optimal and lru are estimates for a large cache, and are rough at "
        f"{format_count(max(rough), 'item')}{' or fewer' if len(rough) > 1 else ''}. "
        "The other rows are exact. To measure those two, use `cachebench synth` and `replay`.",
    )
