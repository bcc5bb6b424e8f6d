"""Pareto gaps: bursty traffic, whose hazard falls with age."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.models.families.family import Family, Span


@dataclass(frozen=True)
class Pareto(Family):
    """S(t) = (1 + t/s)^(−α), with α the shape and s = α − 1 the scale. η(t) = α / (s + t)."""

    name = "pareto"
    typical_shape = 2.0
    spans: ClassVar = {"shape": Span(1.01, 1000, floor=1)}
    shape: float

    def __post_init__(self) -> None:
        self._require_shape(self.shape, above=1, up_to=1e6)

    @property
    def scale(self) -> float:
        return self.shape - 1.0

    def log_survival(self, age: Floats) -> Floats:
        return -self.shape * np.log1p(age / self.scale)

    def log_density(self, age: Floats) -> Floats:
        return math.log(self.shape) - np.log(self.scale + age) + self.log_survival(age)

    def hazard(self, age: Floats) -> Floats:
        return self.shape / (self.scale + age)

    def age_cdf(self, age: Floats) -> Floats:
        return -np.expm1(-self.scale * np.log1p(age / self.scale))

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return self.scale * random.pareto(self.shape, count)

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        return self.scale * random.pareto(self.shape - 1, count)
