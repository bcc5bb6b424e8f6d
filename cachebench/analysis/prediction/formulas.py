"""The long-run miss ratios of the paper's model, by its formulas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cachebench.support import progress
from cachebench.support.errors import OptionError
from cachebench.support.units import format_count
from cachebench.theory.demand import CacheSize, Demand, zipf_demand
from cachebench.theory.forecast import (
    POLICIES,
    SMALLEST_SHARE,
    Forecast,
    capacity_for,
    forecast,
    with_bounds,
)

_LARGE_CATALOGUE = 10**6
_NOTABLE = 0.01  # A difference between two miss ratios that is worth a warning.
_TRUSTED_SAMPLE_CAPACITY = 300  # Items.


class Formulas:
    def __init__(self, demand: Demand) -> None:
        self._demand, self._by_size = demand, replace(demand, in_bytes=True)
        self.items = demand.items
        self.has_clock = demand.model is None or demand.model.has_clock

    @property
    def method(self) -> str:
        demand = self._demand
        text = "These are long-run figures, with no cold start. lru is Che's approximation"
        if demand.items is None:
            return f"{text}."
        stand_in = "the infinite catalogue's threshold" if demand.zipf else "threshold"
        text = f"{text}, and optimal is estimated by {stand_in}."
        if demand.whole > demand.items:
            text += (
                f" The figures count the {format_count(int(demand.whole - demand.items), 'key')} "
                "that the model infers beyond its log, and are only as good as its fit."
            )
        return text

    def at(self, cache_sizes: Sequence[CacheSize], *, bracketed: bool = True) -> list[Forecast]:
        if (
            self.items is None
            and min(cache_size.amount for cache_size in cache_sizes) < SMALLEST_SHARE
        ):
            raise OptionError(f"-c: give a share of at least {100 * SMALLEST_SHARE:g}%.")
        rows = []
        with progress.task("Predicting", len(cache_sizes)) as update:
            for done, cache_size in enumerate(cache_sizes, 1):
                demand = self._by_size if cache_size.unit == "bytes" else self._demand
                own = [forecast(demand, policy, cache_size.amount) for policy in POLICIES]
                rows += [with_bounds(demand, row) for row in own] if bracketed else own
                update(done)
        return rows

    def reaching(self, target: float) -> list[Forecast]:
        demand = self._demand
        rows = (forecast(demand, name, capacity_for(demand, name, target)) for name in POLICIES)
        return [with_bounds(demand, row) for row in rows]

    def warnings(self, rows: Sequence[Forecast]) -> tuple[str, ...]:
        return (
            *self._demand.warnings,
            *_sample_warnings(self._demand, rows),
            *_slow_limit_warnings(self._demand, rows),
            *_small_cache_warnings(rows),
        )

    def summary(self) -> dict[str, Any]:
        return self._demand.summary()

    def __str__(self) -> str:
        return str(self._demand)


def _sample_warnings(demand: Demand, rows: Sequence[Forecast]) -> tuple[str, ...]:
    model = demand.model
    if model is None or model.sample == 1:
        return ()
    typical = 1.0 if model.size is None else float(model.size.mean())
    held = model.sample * min(
        row.capacity / (typical if row.unit == "bytes" else 1) for row in rows
    )
    if held >= _TRUSTED_SAMPLE_CAPACITY:
        return ()
    return (
        f"the model holds {100 * model.sample:.3g}% of its log's keys, of which the smallest cache "
        f"here holds about {held:.0f}. That is too few to trust: fit with a larger --sample.",
    )


def _slow_limit_warnings(demand: Demand, rows: Sequence[Forecast]) -> tuple[str, ...]:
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


def _small_cache_warnings(rows: Sequence[Forecast]) -> tuple[str, ...]:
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
