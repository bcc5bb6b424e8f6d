"""One policy's miss ratio at one capacity, and the capacity for a miss ratio."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from scipy.optimize import brentq

from cachebench.theory.brackets import bracket
from cachebench.theory.catalogue import zipf_limit
from cachebench.theory.demand import CacheSize, Demand, Unit
from cachebench.theory.rules import TIMER_POLICIES, rule_of
from cachebench.theory.stationary import SteadyState, solve, state_at, state_filling
from cachebench.traffic.models.families.poisson import Poisson

POLICIES = ("optimal", "threshold", "ttl", "prefetch", "static", "lru", "fixed-ttl")
STRAY_CHANCE = 0.01
SMALLEST_SHARE = 1e-15
"""The least part of an infinite catalogue that its groups resolve."""

_STAND_INS = {"optimal": "threshold", "lru": "fixed-ttl"}


@dataclass(frozen=True)
class Forecast:
    """One row of a prediction. None stands for a figure that does not apply."""

    policy: str
    capacity: float
    """In the `unit`."""
    miss_ratio: float
    threshold: float | None = None
    """The hazard above which an item is stored, in requests a second."""
    timer: float | None = None
    """The one finite timer of `fixed-ttl`, or the characteristic time of `lru`, in seconds."""
    fetch_ratio: float | None = None
    """Trips to the origin a request: misses and prefetches."""
    occupancy_sd: float | None = None
    """The standard deviation of a timer policy's occupancy, in items."""
    occupancy_stray: float | None = None
    """Hoeffding's bound: the occupancy is further from its mean for at most 1% of the time."""
    miss_ratio_low: float | None = None
    miss_ratio_high: float | None = None
    """With `miss_ratio_low`, the paper's bounds on `optimal` for a finite catalogue."""
    mean_occupancy: float | None = None
    """What a timer policy held on average, where that is measured and may not be the capacity."""
    unit: Unit = "items"

    @property
    def cache_size(self) -> CacheSize:
        return CacheSize(self.capacity, self.unit)


def forecast(demand: Demand, policy: str, capacity: float) -> Forecast:
    if demand.has_infinite_rate and capacity == 0:
        return Forecast(policy, capacity, 0.0, unit=demand.unit)
    state = _state(demand, policy, capacity)
    missed = 0.0 if demand.has_infinite_rate else state.miss_ratio
    row = Forecast(policy, capacity, missed, unit=demand.unit)
    if policy not in ("lru", "fixed-ttl"):
        row = replace(row, threshold=state.threshold)
    elif state.threshold > 0:
        row = replace(row, timer=1 / state.threshold)
    if policy != "optimal" and not demand.has_infinite_rate:
        row = replace(row, fetch_ratio=state.fetch_ratio)
    if policy in TIMER_POLICIES and demand.unit == "items":
        stray = math.sqrt(demand.whole * math.log(2 / STRAY_CHANCE) / 2)
        row = replace(row, occupancy_sd=state.occupancy_sd, occupancy_stray=stray)
    return row


def with_bounds(demand: Demand, row: Forecast) -> Forecast:
    """`row`, and if it is the optimum's at a number of items, the paper's bounds on it."""
    if row.policy != "optimal" or row.unit != "items":
        return row
    threshold = _filled(demand, "threshold", row.capacity).threshold
    if threshold == 0 or isinstance(demand.family, Poisson):  # The optimum never changes its mind.
        low = high = _filled(demand, "static", row.capacity).miss_ratio
    else:
        low, high = bracket(demand.family, demand.groups, int(row.capacity), threshold)
    return replace(row, miss_ratio_low=low, miss_ratio_high=high)


def capacity_for(demand: Demand, policy: str, target: float) -> float:
    """The least capacity at which `policy` misses no more than `target`."""
    if demand.has_infinite_rate:
        return 0.0

    def excess(capacity: float) -> float:
        return _state(demand, policy, capacity).miss_ratio - target * (1 + 1e-9)

    least = SMALLEST_SHARE if demand.items is None else 1
    if excess(least) <= 0:
        return least
    precision = 1e-10 if demand.items is None else 0.25 / demand.whole
    ends = math.log(least), math.log(demand.whole) + 1e-12
    found = math.exp(brentq(lambda log: excess(math.exp(log)), *ends, xtol=precision, maxiter=200))
    if demand.items is None:
        return min(found, 1.0)
    near = range(max(int(found) - 1, 1), int(min(found + 2, demand.whole)) + 1)
    return next((capacity for capacity in near if excess(capacity) <= 0), near[-1])


def _state(demand: Demand, policy: str, capacity: float) -> SteadyState:
    if policy != "optimal" or demand.items is None or not demand.zipf:
        return _filled(demand, _STAND_INS.get(policy, policy), capacity)
    # The paper's estimate: the limit's threshold θ*, applied to the finite catalogue.
    share, rule = capacity / demand.items, rule_of("threshold", demand.family)
    threshold = solve(rule, demand.family, zipf_limit(demand.zipf, share), share).strict
    estimate = state_at(rule, demand.family, demand.groups, threshold)
    # In a tiny cache, or with ties, it can leave the range in which the optimum is known to lie.
    best, worst = (_filled(demand, name, capacity) for name in ("threshold", "static"))
    middle = sorted([best, estimate, worst], key=lambda state: state.miss_ratio)[1]
    return replace(middle, threshold=threshold)


@lru_cache(maxsize=8)
def _filled(demand: Demand, policy: str, capacity: float) -> SteadyState:
    rule = rule_of(policy, demand.family)
    groups = demand.groups_near(capacity, per_byte=rule.per_byte)
    return state_filling(rule, demand.family, groups, capacity)
