"""What it is worth to hold an item at each age: expected hits for each unit of time in memory.

Each function takes a row for each outlook and a column for each bin of age: the chance that the gap
ends in the bin, and the time that it is expected to spend there. Each is one policy's order of
preference, and a threshold on it gives that policy's best timers.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cachebench.simulator.buffers import as_index
from cachebench.simulator.policy import UNIT_SIZES, Run
from cachebench.support.arrays import Floats, Integers, frozen
from cachebench.support.compiled import inline, kernel
from cachebench.support.compiled.lanes import Singles
from cachebench.trace import Trace

Worth = Callable[[Singles, Singles], Singles]
Levels = NDArray[np.int16]

LEVELS_AN_E = 48  # So that worths within about 2% of each other tie.
_LEAST_LOG, _GREATEST_LOG = -28, 8
_WIDEST_RANGE = 60  # Of the weights, in factors of e.


def hazard(hits: Singles, time: Singles) -> Singles:
    """For a cache that can fetch an item at any age: the present bin is all that counts."""
    return hits / time


def best_horizon(hits: Singles, time: Singles) -> Singles:
    """For one that cannot get an item back: the best ratio to any later age (Gittins's index)."""
    best = np.empty_like(hits)
    _best_horizons(hits, time, np.empty((hits.shape[1], 2)), best)
    return best


def kept_from_request(hits: Singles, time: Singles) -> Singles:
    """For a time to live, which must carry an item through every earlier age."""
    return np.minimum.accumulate(best_horizon(hits, time), axis=1)


def kept_until_request(hits: Singles, time: Singles) -> Singles:
    """For a prefetch, after which the item stays: a time to live, with age running backwards."""
    backwards = (np.ascontiguousarray(table[:, ::-1]) for table in (hits, time))
    return kept_from_request(*backwards)[:, ::-1]


def mean_rate(hits: Singles, time: Singles) -> Singles:
    """For a cache that takes no notice of age: one column for all the bins."""
    rate: Singles = hits.sum(axis=1, keepdims=True) / time.sum(axis=1, keepdims=True)
    return rate


def as_levels(worth: Singles) -> Levels:
    """Log-spaced whole numbers from 1, and a last column of 0 for the ages beyond all bins."""
    levels = np.zeros((len(worth), worth.shape[1] + 1), np.int16)
    bounded = worth.clip(np.float32(np.exp(_LEAST_LOG)), np.float32(np.exp(_GREATEST_LOG)))
    levels[:, :-1] = (np.log(bounded) - _LEAST_LOG) * LEVELS_AN_E + 1.5
    return levels


def worth_at(level: float) -> float:
    return float(np.exp((level - 1) / LEVELS_AN_E + _LEAST_LOG))


@inline
def shift_of(shifts: Levels, item: int) -> int:
    return as_index(shifts[item]) if len(shifts) else 0


def time_in_bins(chances: Singles, edges: Integers) -> Singles:
    """The requests for which an item is expected to wait in each bin. `chances` sum to 1."""
    width = np.diff(edges).astype(np.float32)
    longer = np.cumsum(chances[:, :0:-1], axis=1)[:, ::-1]
    return longer * width + chances[:, :-1] * ((width + 1) / 2) + np.float32(1e-30)


@kernel
def _best_horizons(hits: Singles, time: Singles, runs: Floats, best: Singles) -> None:
    """`runs` is a stack of the later bins, pooled into stretches whose ratios fall with age."""
    for row in range(len(hits)):
        depth = 0
        for age in range(hits.shape[1] - 1, -1, -1):
            gain, cost = np.float64(hits[row, age]), np.float64(time[row, age])
            while depth > 0 and runs[depth - 1, 0] * cost > gain * runs[depth - 1, 1]:
                depth -= 1
                gain, cost = gain + runs[depth, 0], cost + runs[depth, 1]
            runs[depth, 0], runs[depth, 1] = gain, cost
            depth += 1
            best[row, age] = gain / cost


@dataclass(frozen=True, eq=False)
class Weights:
    """What sets items of equal hazard apart: their sizes, and the costs of their misses."""

    room: Integers
    """Each item's size, or 0 if it is too large to be stored. Empty if each takes 1."""
    shift: Levels
    """The levels, from 0, that each item adds to its hazard's. Empty if all are alike."""
    unit: float
    """The weight of an item that adds none."""
    name: Hashable
    """The same for runs of one replay whose weights are the same."""

    @classmethod
    def of(cls, run: Run, rate: Floats | None = None) -> "Weights":
        """Each item weighs its cost over its size, times its `rate` if that is given."""
        factors = [] if rate is None else [np.log(rate)]
        if len(run.sizes):
            factors.append(-np.log(run.sizes))
        if len(run.costs):
            factors.append(np.log(run.costs.clip(1e-300)))
        room = _storable(run.sizes, run.capacity)
        name = (run.in_bytes, int(room.max(initial=0)))
        if not factors:
            return cls(room, frozen([], np.int16), 1.0, name)
        logs = np.sum(factors, axis=0)
        least = max(logs.min(), logs.max() - _WIDEST_RANGE)
        return cls(room, _levels_above(logs, least), float(np.exp(least)), name)

    def of_twin(self, run: Run, twin: Trace) -> "Weights":
        """The weights of another trace's items, on the same scale."""
        if not run.in_bytes:
            return replace(self, room=UNIT_SIZES, shift=frozen([], np.int16))
        sizes = np.resize(run.sizes, twin.items) if twin.size is None else twin.size
        room = _storable(sizes, run.capacity)
        shift = _levels_above(-np.log(sizes), np.log(self.unit))
        return Weights(room, shift, self.unit, ("twin", int(room.max())))


def _storable(sizes: Integers, capacity: int) -> Integers:
    return frozen(np.where(sizes <= capacity, sizes, 0), np.int64)


def _levels_above(logs: Floats, least: float) -> Levels:
    return frozen(np.rint((logs - least).clip(0) * LEVELS_AN_E), np.int16)
