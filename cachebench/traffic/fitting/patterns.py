"""Patterns in the requests of busy items that no renewal model can hold.

Each measure is 0 for renewal traffic, whatever its shape, and comes with its standard error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.trace import Trace
from cachebench.traffic.fitting.steady import SteadyItems
from cachebench.traffic.fitting.tally import Resolution
from cachebench.traffic.models.families import Family

BUSY_REQUESTS = 10

_FEWEST_GAPS = 100
_MOST_ITEMS, _MOST_GAPS_AN_ITEM = 2000, 256
_FEWEST_TICKS_A_GAP = 4  # Shorter gaps show the clock more than the traffic.
_PARTS = 8
_SIMULATION_ERROR = 0.05  # Relative. It comes of using fitted rates as if they were true.


class Measure(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class BusyItems:
    """A sample of the items that have `BUSY_REQUESTS` or more."""

    item: Integers
    by_part: Integers
    """Each one's requests in each of `_PARTS` equal parts of the log."""
    gaps: Floats
    """Each one's first gaps, padded with NaN, unless the clock is too coarse for them."""

    @classmethod
    def of(cls, trace: Trace, clock: Resolution) -> "BusyItems":
        item = np.flatnonzero(trace.counts >= BUSY_REQUESTS)
        if len(item) > _MOST_ITEMS:
            item = np.random.default_rng(0).choice(item, _MOST_ITEMS, replace=False)
        row_of = np.full(trace.items, -1, np.int32)
        row_of[item] = np.arange(len(item))
        by_part = np.zeros((len(item), _PARTS), np.int64)
        times = np.full((len(item), _MOST_GAPS_AN_ITEM + 1), np.nan)
        filled = np.zeros(len(item), np.int64)
        _collect(trace.spread_time, trace.item, clock.window, row_of, by_part, times, filled)
        gaps = np.diff(times, axis=1)
        timed = np.nansum(gaps, axis=1) >= _FEWEST_TICKS_A_GAP * clock.tick * (filled - 1)
        return cls(item, by_part, gaps[timed])

    def correlation(self) -> Measure | None:
        """The rank correlation between an item's successive gaps.

        A renewal item's n gaps are equally likely in any order, so the correlation is then −1/n
        on average, exactly. That is taken off.
        """
        count = np.isfinite(self.gaps).sum(axis=1, keepdims=True)
        if count.sum() < _FEWEST_GAPS:
            return None
        # Chance breaks ties, since their order would pass for a trend.
        luck = np.random.default_rng(0).random(self.gaps.shape)
        rank = np.argsort(np.lexsort((luck, self.gaps)), axis=1)
        centred = np.where(np.isfinite(self.gaps), (rank + 0.5) / count - 0.5, 0)
        squares = (centred**2).sum(axis=1) / count[:, 0]
        products = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) + squares
        return Measure(products.sum() / (squares @ (count[:, 0] - 1)), count.sum() ** -0.5)

    @cached_property
    def _contrasts(self) -> Floats:
        """|a − b| / (a + b) for pairs of gaps: a half for Poisson traffic, whatever the rate."""
        one, other = self.gaps[:, 0::2], self.gaps[:, 1::2]
        return np.asarray(np.abs(one - other) / (one + other + 1e-300))

    @property
    def burstiness(self) -> float:
        """The average item's contrast between gaps: 0 if periodic, and near 1 if very bursty."""
        return float(np.nanmean(self._contrasts, axis=1).mean())

    def variety(self) -> Measure | None:
        """The standard deviation of burstiness from item to item, beyond that of chance."""
        pairs = np.isfinite(self._contrasts).sum(axis=1)
        if len(pairs) < 10 or 2 * pairs.sum() < _FEWEST_GAPS:
            return None
        chance = np.nanvar(self._contrasts, axis=1, ddof=1) / pairs
        apart = (np.nanmean(self._contrasts, axis=1) - self.burstiness) ** 2
        excess = apart * len(pairs) / (len(pairs) - 1) - chance
        return _root(excess.mean(), np.sqrt(2 * np.mean(chance**2) / len(pairs)))

    def drift(self, family: Family, length: Floats) -> Measure | None:
        """The share of an item's requests that are in the wrong part of the log for a steady rate.

        What the family's bursts would cause is taken off, in squares, as independent causes add.
        `length` is the log's, in each item's mean gaps, and weighs the items.
        """
        if self.by_part.sum() < _FEWEST_GAPS:
            return None
        weight = np.minimum(length[self.item], _MOST_GAPS_AN_ITEM)
        weight /= weight.sum()
        steady, group = SteadyItems(family), np.round(2 * np.log2(length[self.item]))
        expected = variance = 0.0
        for level in np.unique(group):
            by_part, independent = steady.busy_logs(2 ** (level / 2), _PARTS, BUSY_REQUESTS)
            squares, own = _unevenness(by_part) ** 2, weight[group == level]
            expected += own.sum() * squares.mean()
            # The items vary by chance, and so does the simulation that they are all held against.
            variance += squares.var() * (own @ own + own.sum() ** 2 / independent)
        error = np.hypot(np.sqrt(variance), _SIMULATION_ERROR * expected)
        return _root(float(weight @ _unevenness(self.by_part) ** 2 - expected), error)


def _root(square: float, error: float) -> Measure:
    """The root of an estimated square. It is three errors above 0 just when the square is."""
    return Measure(np.sqrt(max(square, 0)), np.sqrt(3 * error) / 3)


def _unevenness(by_part: Integers | Floats) -> Floats:
    share = by_part / by_part.sum(axis=1, keepdims=True)
    return np.asarray(np.abs(share - 1 / _PARTS).sum(axis=1) / 2)


@kernel
def _collect(
    time: Floats,
    item: Items,
    window: float,
    row_of: Items,
    by_part: Integers,
    times: Floats,
    filled: Integers,
) -> None:
    for now in range(len(item)):
        row = row_of[item[now]]
        if row >= 0:
            by_part[row, min(int(_PARTS * (time[now] - time[0]) / window), _PARTS - 1)] += 1
            if filled[row] < times.shape[1]:
                times[row, filled[row]] = time[now]
                filled[row] += 1
