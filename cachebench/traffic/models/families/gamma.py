"""Gamma gaps: bursty below a shape of 1, Poisson at 1, regular above."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import special
from cachebench.traffic.models.families.family import Family, Span

_UNDERFLOW = 1e-200
_TAIL_TERMS = 24


@dataclass(frozen=True)
class Gamma(Family):
    """S(t) = Q(k, kt), the upper regularised incomplete gamma function, with k the shape."""

    name = "gamma"
    typical_shape = 0.5
    spans: ClassVar = {"shape": Span(0.01, 200)}
    shape: float

    def __post_init__(self) -> None:
        self._require_shape(self.shape, above=0, up_to=1e4)

    def log_survival(self, age: Floats) -> Floats:
        age = np.asarray(age, np.float64)
        below = special.gammainc(self.shape, self.shape * age)
        above = special.gammaincc(self.shape, self.shape * age)
        with np.errstate(divide="ignore"):
            log_survival = np.where(below < 0.5, np.log1p(-below), np.log(above))
        far = (above < _UNDERFLOW) & np.isfinite(age)
        log_survival[far] = self.log_density(age[far]) - np.log(self._tail_hazard(age[far]))
        return np.asarray(log_survival)

    def log_density(self, age: Floats) -> Floats:
        k, age = self.shape, np.clip(age, 1e-300, 1e300)
        return np.asarray(np.log(k) + special.xlogy(k - 1, k * age) - k * age - special.gammaln(k))

    def hazard(self, age: Floats) -> Floats:
        age = np.asarray(age, np.float64)
        log_survival = self.log_survival(age)
        near = log_survival > np.log(_UNDERFLOW)
        hazard = np.empty(age.shape)
        hazard[near] = np.exp(self.log_density(age[near]) - log_survival[near])
        hazard[~near] = self._tail_hazard(age[~near])
        return hazard

    def age_cdf(self, age: Floats) -> Floats:
        k, age = self.shape, np.minimum(age, 1e300)
        return np.asarray(age * special.gammaincc(k, k * age) + special.gammainc(k + 1, k * age))

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_gamma(self.shape, count) / self.shape

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        # An instant falls uniformly within a gap that is chosen in proportion to its length.
        return random.random(count) * random.standard_gamma(self.shape + 1, count) / self.shape

    def _tail_hazard(self, age: Floats) -> Floats:
        """η where S underflows, from Legendre's continued fraction for Q."""
        k, x = self.shape, self.shape * np.minimum(age, 1e300)
        rest = np.zeros(age.shape)
        for term in range(_TAIL_TERMS if age.size else 0, 0, -1):
            rest = term * (k - term) / (x + 2 * term + 1 - k + rest)
        return k * (1 + (1 - k + rest) / x)
