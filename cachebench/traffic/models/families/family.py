"""The shared shape of all items' gaps, scaled to a mean of 1.

A family states its survival, density and age distribution. The rest follows from those here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.errors import OptionError


class Span(NamedTuple):
    """The values that `fit` tries for a parameter. It moves in steps of log(value − floor)."""

    least: float
    greatest: float
    floor: float = 0.0


@dataclass(frozen=True)
class Family(ABC):
    """A distribution of gaps with mean 1. Its parameters are its fields, `shape` first."""

    name: ClassVar[str]
    typical_shape: ClassVar[float | None] = None
    """The shape that `synth` takes unless told otherwise; None if the family has no shape."""
    spans: ClassVar[Mapping[str, Span]] = {}
    """Where `fit` looks for each parameter."""

    @abstractmethod
    def log_survival(self, age: Floats) -> Floats:
        """log S(t): the log of the chance that a gap outlasts `age`."""

    @abstractmethod
    def log_density(self, age: Floats) -> Floats:
        """log f₀(t)."""

    @abstractmethod
    def age_cdf(self, age: Floats) -> Floats:
        """F(t) = ∫₀ᵗ S: the distribution of an item's age at an arbitrary instant."""

    def survival(self, age: Floats) -> Floats:
        """S(t) = 1 − F₀(t)."""
        return np.exp(self.log_survival(age))

    def gap_cdf(self, age: Floats) -> Floats:
        """F₀(t): the distribution of the gap between two requests."""
        return -np.expm1(self.log_survival(age))

    def hazard(self, age: Floats) -> Floats:
        """η(t) = f₀(t) / S(t)."""
        return np.exp(self.log_density(age) - self.log_survival(age))

    def gap_quantile(self, share: Floats) -> Floats:
        """The inverse of F₀."""
        return inverse(self.gap_cdf)(share)

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        """Independent gaps, from F₀."""
        return self.gap_quantile(random.random(count))

    def draw_ages(self, random: np.random.Generator, count: int) -> Floats:
        """Independent waits for a first request, from F."""
        return inverse(self.age_cdf)(random.random(count))

    def parameters(self) -> dict[str, Any]:
        """The arguments that rebuild this family, fit for JSON."""
        return asdict(self)

    def summary(self) -> dict[str, Any]:
        """The `model` object of the JSON output."""
        return {"family": self.name, "shape": self.parameters().get("shape")}

    def __str__(self) -> str:
        shape = self.summary()["shape"]
        return self.name if shape is None else f"{self.name} {shape:.4g}"

    def _require_shape(self, shape: float, above: float, up_to: float) -> None:
        if not (math.isfinite(shape) and above < shape <= up_to):
            raise OptionError(
                f"--shape {shape:g}: {self.name} needs a shape above {above:g} and up to {up_to:g}."
            )


def finite_log(age: Floats) -> Floats:
    """log t, with the ages 0 and ∞ moved just inside the range of floats."""
    return np.log(np.clip(age, 1e-300, 1e300))


def finite_exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, 690))


def inverse(cdf: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """The ages at which `cdf` reaches given chances, interpolated on a fine logarithmic grid."""
    log_age = np.linspace(-80.0, 80.0, 2**16)
    reached = np.maximum.accumulate(cdf(np.exp(log_age)))
    return lambda chance: np.exp(np.interp(chance, reached, log_age))
