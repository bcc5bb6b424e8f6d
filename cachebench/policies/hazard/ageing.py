"""The level of each item at each age, as a cache that loads only on a miss reads it."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.markov.filtered import FilteredTrace
from cachebench.policies.hazard.worth import Levels, Weights, Worth, as_levels, best_horizon
from cachebench.simulator.policy import Run
from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.compiled import inline
from cachebench.traffic.models.families import Family

_LONG, _MANY = 250_000, 4096  # Requests, and items held.
_UNITS_A_GAP = 2**30  # Under the paper's model, ages are whole numbers of these.
_SCALE_EDGES = np.unique(np.rint(2 ** np.arange(0, 50, 1 / 6))).astype(np.int64)


class Ageing(NamedTuple):
    """The level of each item at each age."""

    items: Items
    outlook: Items
    """The row of `levels` that holds after each request. Empty if there is only one."""
    edges: Integers
    levels: Levels
    shift: Levels
    clock: Floats
    """The time of each request. Empty if ages count requests."""
    pace: Floats
    """With a clock, the units of age that pass in a second, for each item."""
    writes_are_requests: bool
    is_lazy: bool
    """Whether items are refiled only when they have to be."""
    writes_renew: bool = False
    """Whether any other write makes its item as young as a request would."""


def markov_ageing(run: Run, filtered: FilteredTrace, worth: Worth) -> Ageing:
    items, _, outlook, edges, levels, shift = filtered.waits(worth, Weights.of(run).shift)
    is_lazy = len(items) >= _LONG
    if levels.shape[1] < len(edges):  # The worth is one for all the bins, so ties are common.
        held = run.capacity / (run.sizes.mean() if len(run.sizes) else 1)
        if is_lazy := is_lazy and held >= _MANY:
            edges = frozen(edges[[0, -1]], np.int64)
        else:
            levels = frozen(np.repeat(levels, [len(edges) - 1, 1], axis=1), np.int16)
    none, is_whole = frozen([], np.float64), run.trace.changes is None
    return Ageing(items, outlook, edges, levels, shift, none, none, is_whole, is_lazy)


def scale_ageing(run: Run, family: Family, rate: Floats) -> Ageing:
    trace, ages = run.trace, (_SCALE_EDGES - 1) / _UNITS_A_GAP
    alive = np.exp(family.log_survival(ages))
    hits = (-np.diff(alive)).clip(0).astype(np.float32)
    time = (np.diff(ages) * (alive[1:] + alive[:-1]) / 2 + 1e-30).astype(np.float32)
    levels = frozen(as_levels(best_horizon(hits[None], time[None])), np.int16)
    return Ageing(
        trace.item,
        frozen([], np.int32),
        frozen(_SCALE_EDGES, np.int64),
        levels,
        Weights.of(run, rate).shift,
        trace.spread_time,
        frozen(rate * _UNITS_A_GAP, np.float64),
        trace.changes is None,
        trace.requests >= _LONG,
    )


@inline
def age_at(ageing: Ageing, item: int, then: int, now: int) -> int:
    """The age at the next request, which is the first that holding the item could serve."""
    if len(ageing.clock) == 0:
        return now + 1 - then
    return 1 + int(min((ageing.clock[now] - ageing.clock[then]) * ageing.pace[item], 2.0**62))


@inline
def request_at_age(ageing: Ageing, item: int, then: int, now: int, age: int) -> int:
    """The first request after `now` at which the item has reached `age`."""
    if len(ageing.clock) == 0:
        return then + age - 1
    low, high = now + 1, len(ageing.clock)
    while low < high:
        middle = (low + high) >> 1
        if age_at(ageing, item, then, middle) < age:
            low = middle + 1
        else:
            high = middle
    return low
