"""The paper's distributions, for a family of mean gap 1.

Each takes a number or an array, and gives the same. `family` is a name, with its `shape`, or the
family of a model. For an item of rate λ, pass λt for an age t, and x/λ for a hazard x.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cachebench.support.arrays import Floats
from cachebench.support.errors import OptionError
from cachebench.theory.demand import zipf_demand
from cachebench.theory.rules import rule_of
from cachebench.theory.schedule import occupancy
from cachebench.theory.stationary import solve
from cachebench.theory.windows import miss_share, time_share
from cachebench.traffic.models.families import Family, make_family


def gap_cdf(age: ArrayLike, family: str | Family, *, shape: float | None = None) -> Floats:
    """F₀(t): the distribution of the gap between two requests."""
    return _apply(make_family(family, shape).gap_cdf, age, "age")


def age_cdf(age: ArrayLike, family: str | Family, *, shape: float | None = None) -> Floats:
    """F(t): the distribution of an item's age at an arbitrary instant."""
    return _apply(make_family(family, shape).age_cdf, age, "age")


def hazard(age: ArrayLike, family: str | Family, *, shape: float | None = None) -> Floats:
    """η(t): the rate of requests at the age t."""
    return _apply(make_family(family, shape).hazard, age, "age")


def hazard_cdf(x: ArrayLike, family: str | Family, *, shape: float | None = None) -> Floats:
    """G(x): the chance that the hazard is at most x at an arbitrary instant."""
    gaps = make_family(family, shape)
    above = rule_of("threshold", gaps).windows
    return _apply(lambda levels: 1 - time_share(gaps, above(levels)), x, "hazard")


def request_hazard_cdf(x: ArrayLike, family: str | Family, *, shape: float | None = None) -> Floats:
    """G₀(x): the chance that the hazard is at most x just before a request."""
    gaps = make_family(family, shape)
    above = rule_of("threshold", gaps).windows
    return _apply(lambda levels: miss_share(gaps, above(levels)), x, "hazard")


def limit_hazard_cdf(
    x: ArrayLike, family: str | Family, *, shape: float | None = None, zipf: float
) -> Floats:
    """G∞(x): the share of an infinite Zipf catalogue whose hazard is at most x."""
    demand = zipf_demand(make_family(family, shape), zipf)
    rule = rule_of("threshold", demand.family)

    def below(level: float) -> float:
        hotter = level ** (-1 / zipf) if zipf and level > 1 else 1.0
        groups = demand.groups_near(max(hotter, 1e-300))
        return max(1 - occupancy(demand.family, groups, rule.windows(groups.levels(level))), 0.0)

    return _apply(np.vectorize(below, [float]), x, "hazard")


def limit_hazard_quantile(
    chance: ArrayLike, family: str | Family, *, shape: float | None = None, zipf: float
) -> Floats:
    """The least x with G∞(x) ≥ `chance`. At 1 − c it is θ*, the threshold for a share c."""
    demand = zipf_demand(make_family(family, shape), zipf)
    rule = rule_of("threshold", demand.family)

    def quantile(below: float) -> float:
        if below >= 1:
            raise OptionError(f"a chance of {below:g} has no quantile. Give one below 1.")
        return solve(rule, demand.family, demand.groups_near(1 - below), 1 - below).strict

    return _apply(np.vectorize(quantile, [float]), chance, "chance")


def _apply(function: Callable[[Floats], Floats], values: ArrayLike, noun: str) -> Floats:
    given = np.asarray(values, np.float64)
    if not (given >= 0).all():
        raise OptionError(f"each {noun} must be a number, 0 or more.")
    return function(given.ravel()).reshape(given.shape)[()]
