"""The Zipf exponent of a trace, from its items' request counts.

A line through the sorted counts is biased wherever counts are small: sorting turns chance into
slope, and the items that were never requested are missing. So the curve that is fitted is the one
that a Zipf catalogue would *show*. Item x of N has the mean count c·x^(−β), its count is Poisson,
and the counts are sorted. Each decade of ranks weighs the same, as it does to the eye on a log-log
plot, and on large counts the estimate is that plot's slope.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from cachebench.support.arrays import Floats, Integers

# Below these, chance moves the estimate by 0.2 or more.
_LEAST_TOP_COUNT = 10
_FEWEST_REPEATED, _FEWEST_REPEATED_IN_SAMPLE = 10, 200

_STEEPEST = 5.0
_FIRST_STEADY_RANK = 20  # In a sample, the counts of higher ranks depend on which keys were drawn.
_QUANTILE_EDGES = special.expit(np.linspace(-25, 8, 133))


@dataclass(frozen=True, eq=False)
class Popularity:
    """The corners of the rank-count staircase: `rank[j]` items had `count[j]` requests or more."""

    rank: Integers
    count: Integers

    @classmethod
    def of(cls, counts: Integers) -> "Popularity":
        count, items = np.unique(counts, return_counts=True)
        return cls(np.cumsum(items[::-1]), count[::-1])

    def items_with(self, least: int) -> int:
        """The number of items that had `least` requests or more."""
        return int(self.rank[self.count >= least].max(initial=0))


@dataclass(frozen=True, eq=False)
class ZipfFit:
    exponent: float
    error: float
    """The typical factor between an observed count and the fitted one; 1 is a perfect fit."""
    count: Floats
    """The fitted count at each corner of the staircase."""


def fit_zipf(popularity: Popularity, *, sampled: bool = False) -> ZipfFit | None:
    """The closest Zipf law, or None if items repeat too little to tell one from another."""
    fewest = _FEWEST_REPEATED_IN_SAMPLE if sampled else _FEWEST_REPEATED
    if popularity.items_with(2) < fewest or popularity.count[0] < _LEAST_TOP_COUNT:
        return None
    if len(popularity.rank) == 1:
        return ZipfFit(0.0, 1.0, popularity.count.astype(np.float64))
    # The curve should pass through each corner, and between corners round down to the count.
    between = np.geomspace(1, popularity.rank[-1], 100).round().astype(np.int64)
    corners = np.searchsorted(popularity.rank, between)
    rank = np.r_[popularity.rank, between]
    low = np.log(np.r_[popularity.count, popularity.count[corners]])
    high = np.log(np.r_[popularity.count, popularity.count[corners] + 1])
    weight = np.r_[_log_widths(popularity.rank), _log_widths(between)]
    if sampled:
        weight *= np.minimum(rank / _FIRST_STEADY_RANK, 1) ** 2
    weight = np.sqrt(weight / weight.sum())
    curve = _SortedCounts(popularity)

    def misfit(guess: Floats) -> Floats:
        expected = curve.log_counts(rank, *guess)
        return np.asarray(weight * (expected - np.clip(expected, low, high)))

    slope, top = np.polyfit(np.log(rank), low, 1, w=weight)
    seen = np.log(rank[-1])
    bounds = (0.001, -np.inf, seen), (_STEEPEST, np.inf, seen + 15)
    starts = ((np.clip(-slope, 0.02, _STEEPEST), top, seen + unseen) for unseen in (0.1, 2.0))
    best = min(
        (optimize.least_squares(misfit, start, bounds=bounds, diff_step=1e-3) for start in starts),
        key=lambda found: found.cost,
    )
    error = float(np.exp(np.sqrt(2 * best.cost)))
    return ZipfFit(float(best.x[0]), error, np.exp(curve.log_counts(popularity.rank, *best.x)))


def _log_widths(rank: Integers) -> Floats:
    """How much of a logarithmic axis lies between each rank and the one before."""
    return np.asarray(np.diff(np.log(rank + 0.5), prepend=np.log(0.5)))


class _SortedCounts:
    """The counts that a Zipf catalogue is expected to show, once sorted.

    A Poisson count of mean λ reaches k when G ≤ λ, where G is gamma with shape k. So the number
    of items that reach k is the mean over G of min(N, (c/G)^(1/β)).
    """

    def __init__(self, popularity: Popularity) -> None:
        low, high = popularity.count[-1], popularity.count[0]
        self._levels = np.linspace(np.log(4 * high), np.log(low / 4), 160)
        middles = (_QUANTILE_EDGES[1:] + _QUANTILE_EDGES[:-1]) / 2
        self._chance = np.diff(_QUANTILE_EDGES)
        self._log_gamma = np.log(special.gammaincinv(np.exp(self._levels)[:, None], middles))

    def log_counts(
        self, rank: Integers, exponent: float, log_top: float, log_items: float
    ) -> Floats:
        last = np.exp(np.minimum((log_top - self._log_gamma) / exponent, log_items + 1))
        reaching = np.clip(last - 0.5, 1e-9, np.exp(log_items)) @ self._chance
        return np.asarray(np.interp(np.log(rank - 0.5), np.log(reaching), self._levels))
