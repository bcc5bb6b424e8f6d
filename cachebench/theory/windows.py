"""Windows of age: when, counted from an item's last request, it is in memory.

An array of windows has the shape (rows, windows, 2). Each window is a start and an end, in mean
gaps, and holds its start but not its end. Those of a row are in order, may touch, and may be
empty.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cachebench.support.arrays import Floats, frozen
from cachebench.support.deferred import optimize
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.families.table import KNOT_AGES

START, END = 0, 1
AGES: Floats = frozen(np.concatenate([[0], KNOT_AGES, [np.inf]]), np.float64)
"""The knots of the hazard table, and both ends of the axis."""


@lru_cache(maxsize=8)
def tabulate_age_cdf(family: Family) -> Floats:
    """F at each of `AGES`."""
    inside = np.maximum.accumulate(np.clip(family.age_cdf(KNOT_AGES), 0, 1))
    return frozen(np.concatenate([[0], inside, [1]]), np.float64)


def time_share(family: Family, windows: Floats) -> Floats:
    """Each row's mass under F: the share of the time that such an item is in memory."""
    table = tabulate_age_cdf(family)
    share = np.zeros(len(windows))
    for starts, ends in windows.transpose(1, 2, 0):
        share += np.interp(ends, AGES, table) - np.interp(starts, AGES, table)
    return share


def miss_share(family: Family, windows: Floats) -> Floats:
    """Each row's mass under F₀ outside its windows: the chance that a request misses."""
    outlasts = _survival(family, merged(windows))
    # Summed stretch by stretch, and not taken from 1, so that a tiny chance keeps its digits.
    before = 1 - outlasts[:, 0, START]
    between = (outlasts[:, :-1, END] - outlasts[:, 1:, START]).sum(axis=1)
    return np.asarray(before + between + outlasts[:, -1, END])


def prefetch_share(family: Family, windows: Floats) -> Floats:
    """Each row's prefetches a request: the windows, past age 0, that a gap lasts to open."""
    starts = merged(windows)[..., START]
    return np.asarray(np.where(starts > 0, _survival(family, starts), 0).sum(axis=1))


def merged(windows: Floats) -> Floats:
    """The same ages as windows that neither touch nor are empty, padded with (∞, ∞)."""
    starts, ends = windows[..., START], windows[..., END]
    is_open = starts < ends
    touches = is_open[:, :-1] & is_open[:, 1:] & (ends[:, :-1] >= starts[:, 1:])
    kept = np.stack([is_open, is_open], axis=-1)
    kept[:, 1:, START] &= ~touches
    kept[:, :-1, END] &= ~touches
    most = max(1, int(kept[..., START].sum(axis=1).max(initial=0)))
    return np.ascontiguousarray(np.sort(np.where(kept, windows, np.inf), axis=1)[:, :most])


def widened(narrow: Floats, wide: Floats, measure: Callable[[Floats], Floats], by: float) -> Floats:
    """One row, grown from `narrow` toward `wide` until its `measure` has risen `by` so much."""
    first, last = (np.clip(ages, KNOT_AGES[0], KNOT_AGES[-1]) for ages in (narrow, wide))

    def grown(through: float) -> Floats:
        if through in (0, 1):
            return wide if through else narrow
        return np.where(narrow == wide, narrow, first * (last / first) ** through)

    goal = min(measure(narrow)[0] + by, measure(wide)[0])
    return grown(optimize.brentq(lambda through: measure(grown(through))[0] - goal, 0, 1))


def _survival(family: Family, ages: Floats) -> Floats:
    survival = np.where(ages == 0, 1.0, 0.0)
    inside = (ages > 0) & (ages < np.inf)
    with np.errstate(over="ignore"):
        survival[inside] = family.survival(ages[inside])
    return survival
