"""Hyperexponential gaps: short ones within a burst, and long ones between bursts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import special
from cachebench.support.errors import OptionError
from cachebench.traffic.models.families.family import Family, Span


@dataclass(frozen=True)
class Hyperexponential(Family):
    """Each gap is exponential, from a fast phase or a slow one: S(t) = p·e^(−at) + q·e^(−bt)."""

    name = "hyperexponential"
    typical_shape = 3.0
    spans: ClassVar = {"shape": Span(1.01, 1000, floor=1), "balance": Span(1e-9, 0.99)}
    shape: float
    """The coefficient of variation of a gap: its standard deviation over its mean."""
    balance: float = 0.5
    """The share of time that the short gaps take up, p/a. A half is the usual 'balanced means'."""

    def __post_init__(self) -> None:
        self._require_shape(self.shape, above=1, up_to=1e4)
        if not 1e-15 <= self.balance < 1:
            raise OptionError(
                f"--family {self.name}:balance={self.balance:g}: "
                "give a share of time between 0 and 1, such as 0.1."
            )

    @cached_property
    def _phases(self) -> tuple[float, float, float, float]:
        """p, q, a and b. With w the balance and d = p − w, d² = p·q·(shape² − 1) / 2."""
        excess, w = (self.shape**2 - 1) / 2, self.balance
        root = math.sqrt(excess * (excess + 4 * w * (1 - w)))
        slow = 2 * (1 - w) ** 2 / (2 * (1 - w) + excess + root)
        fast = (2 * w + excess + root) / (2 * (1 + excess))
        return fast, slow, fast / w, slow / (1 - w)

    def log_survival(self, age: Floats) -> Floats:
        p, q, a, b = self._phases
        with np.errstate(over="ignore"):
            left_fast = p * np.expm1((b - a) * age)
            rest = np.log(q + p * np.exp((b - a) * age))
        return np.where(left_fast > -0.5, np.log1p(np.maximum(left_fast, -0.5)), rest) - b * age

    def log_density(self, age: Floats) -> Floats:
        return np.log(self.hazard(age)) + self.log_survival(age)

    def hazard(self, age: Floats) -> Floats:
        p, q, a, b = self._phases
        with np.errstate(over="ignore"):
            return np.asarray(b + (a - b) * special.expit(math.log(p / q) + (b - a) * age))

    def age_cdf(self, age: Floats) -> Floats:
        _, _, a, b = self._phases
        with np.errstate(over="ignore"):
            return -self.balance * np.expm1(-a * age) - (1 - self.balance) * np.expm1(-b * age)

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return self._draw(random, count, self._phases[0])

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        return self._draw(random, count, self.balance)

    def _draw(self, random: np.random.Generator, count: int, chance_fast: float) -> Floats:
        _, _, a, b = self._phases
        rate = np.where(random.random(count) < chance_fast, a, b)
        return random.standard_exponential(count) / rate
