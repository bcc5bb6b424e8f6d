"""Poisson traffic: the hazard is flat, so an item's age says nothing."""

from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.models.families.family import Family


@dataclass(frozen=True)
class Poisson(Family):
    """S(t) = e^(−t)."""

    name = "poisson"

    def log_survival(self, age: Floats) -> Floats:
        return -age

    def log_density(self, age: Floats) -> Floats:
        return -age

    def hazard(self, age: Floats) -> Floats:
        return np.ones(np.shape(age))

    def age_cdf(self, age: Floats) -> Floats:
        return self.gap_cdf(age)

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_exponential(count)

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        return self.draw_gaps(random, count)
