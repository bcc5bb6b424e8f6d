"""Every timer policy as one rule: store an item while its rate times a priority exceeds θ.

The priority p(t) depends on the age alone, in mean gaps. An item of rate λ and size s is stored at
the ages where p exceeds its level, θs/λ.

    threshold   the hazard η
    ttl         the falling curve nearest to η, weighted by F. Its crossing maximises λF₀ − θF
    prefetch    the rising curve nearest to η. Its crossing minimises the same
    static      1
    fixed-ttl   1/t, whatever the size, so that every item is kept for 1/θ seconds
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from itertools import pairwise
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import optimize
from cachebench.theory.price import net_hits, priced_hazard
from cachebench.theory.windows import AGES, END, tabulate_age_cdf
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.families.table import KNOT_AGES, tabulate

TIMER_POLICIES = ("threshold", "ttl", "prefetch", "fixed-ttl")


class Rule(ABC):
    per_byte: ClassVar[bool] = True
    """Whether a larger item needs a higher priority."""

    @abstractmethod
    def windows(self, levels: Floats) -> Floats:
        """For each level, the ages at which the priority exceeds it."""


class OneTimer(Rule):
    per_byte = False

    def windows(self, levels: Floats) -> Floats:
        windows = np.zeros((len(levels), 1, 2))
        with np.errstate(divide="ignore", over="ignore"):
            windows[:, 0, END] = 1 / levels
        return windows


class PriorityCurve(Rule):
    """A priority that is linear between `KNOT_AGES`, and constant beyond them.

    It is cut into runs that rise and fall in turn. A level crosses each run once, if only at one
    end: a rising run gives a window its start, and the falling run after it gives the end.
    """

    def __init__(self, priority: Floats, *, rises_if_flat: bool = False) -> None:
        values = np.pad(priority, 1, mode="edge")
        slope = np.sign(np.diff(values))
        sloping = np.flatnonzero(slope)
        turns = sloping[1:][np.diff(slope[sloping]) != 0].tolist()
        rises_first = slope[sloping[0]] > 0 if len(sloping) else rises_if_flat
        bounds = [0] * (1 if rises_first else 2) + turns + [len(values) - 1]
        if len(bounds) % 2 == 0:
            bounds.append(bounds[-1])
        self._runs = []
        for run, (first, last) in enumerate(pairwise(bounds)):
            upward = slice(None, None, -1 if run % 2 else 1)
            knots = slice(first, last + 1)
            self._runs.append((values[knots][upward].copy(), AGES[knots][upward].copy()))

    def windows(self, levels: Floats) -> Floats:
        crossings = [np.interp(levels, values, ages) for values, ages in self._runs]
        return np.stack(crossings, axis=1).reshape(len(levels), len(crossings) // 2, 2)


@lru_cache(maxsize=16)
def rule_of(policy: str, family: Family, price: float = 0.0) -> Rule:
    """The rule of `static`, or of one of `TIMER_POLICIES`. A prefetch costs `price` hits."""
    if policy == "fixed-ttl":
        return OneTimer()
    if policy == "static":
        return PriorityCurve(np.ones(len(KNOT_AGES)))
    hazard, rising = tabulate(family).hazard, policy == "prefetch"
    if price and policy != "ttl" and (np.diff(hazard) > 0).any():
        time = _time_at_knots(family)[None]
        if not rising:
            return PriorityCurve(priced_hazard(hazard * time, time, price)[0])
        hazard = (net_hits(hazard * time, price) / time)[0]
    if policy == "threshold":
        return PriorityCurve(hazard)
    return PriorityCurve(_nearest_monotone(family, hazard, rising), rises_if_flat=rising)


def _nearest_monotone(family: Family, hazard: Floats, rising: bool) -> Floats:
    steps = np.diff(hazard) * (1 if rising else -1)
    if (steps >= 0).all():
        return hazard
    if (steps <= 0).all():
        return np.ones(len(hazard))  # The mean of η under F.
    fitted = optimize.isotonic_regression(hazard, weights=_time_at_knots(family), increasing=rising)
    return np.asarray(fitted.x)


def _time_at_knots(family: Family) -> Floats:
    """S·dt, since differences of F lose all their digits where it nears 1."""
    weights = family.survival(KNOT_AGES) * np.gradient(KNOT_AGES)
    weights[-1] += 1 - tabulate_age_cdf(family)[-2]
    return np.asarray(np.maximum(weights, 1e-100))
