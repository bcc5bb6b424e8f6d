"""Weibull gaps: the hazard is a power of the age, falling below a shape of 1 and rising above."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import special
from cachebench.traffic.models.families.family import Family, Span, finite_exp, finite_log


@dataclass(frozen=True)
class Weibull(Family):
    """S(t) = exp(−(t/s)^k), with k the shape and 1/s = Γ(1 + 1/k)."""

    name = "weibull"
    typical_shape = 0.5
    spans: ClassVar = {"shape": Span(0.05, 12)}
    shape: float

    def __post_init__(self) -> None:
        self._require_shape(self.shape, above=0.02, up_to=1000)

    @property
    def _log_scale(self) -> float:
        return -math.lgamma(1 + 1 / self.shape)

    def log_survival(self, age: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return -np.exp(self.shape * (np.log(age) - self._log_scale))

    def log_density(self, age: Floats) -> Floats:
        return self._log_hazard(age) + self.log_survival(age)

    def hazard(self, age: Floats) -> Floats:
        return finite_exp(self._log_hazard(age))

    def age_cdf(self, age: Floats) -> Floats:
        spent = -self.log_survival(age)
        return np.where(spent < 1e-17, age, special.gammainc(1 / self.shape, spent))

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return math.exp(self._log_scale) * random.weibull(self.shape, count)

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        covering = random.standard_gamma(1 + 1 / self.shape, count) ** (1 / self.shape)
        return random.random(count) * math.exp(self._log_scale) * covering

    def _log_hazard(self, age: Floats) -> Floats:
        k = self.shape
        return math.log(k) - k * self._log_scale + (k - 1) * finite_log(age)
