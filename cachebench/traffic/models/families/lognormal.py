"""Lognormal gaps: the hazard rises, then falls."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import special
from cachebench.traffic.models.families.family import Family, Span, finite_log


@dataclass(frozen=True)
class Lognormal(Family):
    """The log of a gap is Normal(−σ²/2, σ²), with σ the shape."""

    name = "lognormal"
    typical_shape = 1.5
    spans: ClassVar = {"shape": Span(0.07, 8)}
    shape: float

    def __post_init__(self) -> None:
        self._require_shape(self.shape, above=0.001, up_to=10)

    def log_survival(self, age: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-self._score(age)))

    def log_density(self, age: Floats) -> Floats:
        spread = math.log(self.shape * math.sqrt(2 * math.pi))
        return -(self._score(age) ** 2) / 2 - finite_log(age) - spread

    def hazard(self, age: Floats) -> Floats:
        # The scaled error function keeps the digits that f₀ / S loses far out in the tail.
        mills_ratio = math.sqrt(math.pi / 2) * special.erfcx(self._score(age) / math.sqrt(2))
        return np.asarray(np.exp(-finite_log(age)) / mills_ratio / self.shape)

    def age_cdf(self, age: Floats) -> Floats:
        score = self._score(age)
        return np.asarray(
            np.minimum(age, 1e300) * special.ndtr(-score) + special.ndtr(score - self.shape)
        )

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return random.lognormal(-(self.shape**2) / 2, self.shape, count)

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        return random.random(count) * random.lognormal(self.shape**2 / 2, self.shape, count)

    def _score(self, age: Floats) -> Floats:
        return finite_log(age) / self.shape + self.shape / 2
