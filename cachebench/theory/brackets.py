"""The paper's bounds on the optimum's miss ratio, for a catalogue of any size.

A request hits if its hazard beats the C-th highest of the others. That lies between two order
statistics of all N hazards at an arbitrary instant: the C-th highest, and the (C + 2)-th. Each
bound is the miss ratio of a fixed threshold, averaged over the distribution of one of those.
"""

import math

import numpy as np
from scipy.special import ndtr

from cachebench.support.arrays import Floats
from cachebench.theory.catalogue import Groups
from cachebench.theory.rules import rule_of
from cachebench.theory.stationary import state_at
from cachebench.theory.windows import time_share
from cachebench.traffic.models.families import Family

_MOST_THRESHOLDS = 48
_PRECISION = 3e-4
_JUMP = 2e-3  # The doubt that is left in a cell of the grid only if ties make a step there.
_COUNTS = 256  # Around the mean, whose chances are worked out exactly.
_WIDEST = _COUNTS / 16  # A count with a larger standard deviation is nearly normal.
_KINDS = 256


def bracket(family: Family, groups: Groups, capacity: int, guess: float) -> tuple[float, float]:
    """The least and the greatest that it can be. `guess` is a threshold that about fills the cache.

    The averages are taken on a grid of thresholds. At its ends, and at ties, they round outward.
    """
    rule = rule_of("threshold", family)

    def at(threshold: float) -> tuple[float, ...]:
        state = state_at(rule, family, groups, threshold)
        above = np.clip(time_share(family, state.windows), 0, 1)
        return state.miss_ratio, *_fewer_than(
            np.array([capacity + 2, capacity]), above, groups.memory
        )

    # For each threshold: its miss ratio, and the chance that each order statistic is at most it.
    grid = {0.0: (0.0, 0.0, 0.0), guess: at(guess), math.inf: (1.0, 1.0, 1.0)}
    if groups.memory.sum() < capacity + 2:  # There is no such order statistic.
        grid[0.0] = (0.0, 1.0, 0.0)
    while True:
        thresholds = sorted(grid)
        missed, lower, upper = np.maximum.accumulate([grid[one] for one in thresholds]).T
        doubt = np.diff(missed) * (np.diff(lower) + np.diff(upper))
        worst = int(doubt.argmax())
        middle = _between(thresholds[worst], thresholds[worst + 1], guess)
        if doubt.sum() < _PRECISION or len(grid) >= _MOST_THRESHOLDS or middle in grid:
            is_smooth = doubt < _JUMP
            is_smooth[[0, -1]] = False
            inward = np.diff(missed) * is_smooth / 2
            low, high = (
                np.diff(lower) @ (missed[:-1] + inward),
                np.diff(upper) @ (missed[1:] - inward),
            )
            return float(low), min(float(high), 1.0)
        grid[middle] = at(middle)


def _between(low: float, high: float, guess: float) -> float:
    """Halfway on a log scale; toward 0 or infinity, a step that grows with the way from `guess`."""
    if low == 0:
        return max(high * (high / guess) / 1.5, 1e-300)
    if high == math.inf:
        return min(low * (low / guess) * 1.5, 1e300)
    return math.sqrt(low) * math.sqrt(high)


def _fewer_than(counts: Floats, chance: Floats, items: Floats) -> Floats:
    """The chance that fewer than each of `counts` succeed, of `items` with each `chance`."""
    mean, spread = items @ chance, chance * (1 - chance)
    deviation = math.sqrt(items @ spread)
    if deviation > _WIDEST:
        z, skew = (counts - 0.5 - mean) / deviation, items @ (spread * (1 - 2 * chance))
        bend = skew / deviation**3 * (1 - z**2) * np.exp(-(z**2) / 2) / (6 * math.sqrt(2 * math.pi))
        return np.asarray(np.clip(ndtr(z) + bend, 0, 1))
    if len(chance) > _KINDS:
        kind = (np.arcsin(np.sqrt(chance)) * (2 * _KINDS / np.pi)).astype(np.int64)
        expected, items = np.bincount(kind, items * chance), np.bincount(kind, items).astype(float)
        chance, items = expected[items > 0] / items[items > 0], items[items > 0]
    # The generating function, at roots of unity, gives the chances of the count modulo `_COUNTS`.
    whole = np.diff(np.rint(np.cumsum(items)), prepend=0)
    roots = np.exp(-2j * np.pi * np.arange(_COUNTS // 2 + 1) / _COUNTS)
    factors = 1 + np.outer(roots - 1, chance) + 1e-300
    first = round(float(whole @ chance)) - _COUNTS // 2
    chances = np.roll(np.fft.irfft(np.exp(np.log(factors) @ whole)), -(first % _COUNTS))
    below = np.append(0, np.cumsum(chances.clip(0))).clip(0, 1)
    return np.asarray(below[np.clip(counts - first, 0, _COUNTS).astype(np.int64)])
