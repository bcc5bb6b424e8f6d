"""Empirical gaps: a hazard of any form, given as a table."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import special
from cachebench.support.errors import OptionError
from cachebench.traffic.models.families.family import Family, finite_log

_CELLS_AN_OCTAVE = 32
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Empirical(Family):
    """η runs straight from knot to knot on log-log axes, and is constant beyond the ends.

    The knots may be in any unit of time: they are stretched to a mean gap of 1.
    """

    name = "empirical"
    ages: tuple[float, ...]
    hazards: tuple[float, ...]

    def __post_init__(self) -> None:
        ages, hazards = np.asarray(self.ages, float), np.asarray(self.hazards, float)
        if not (
            ages.ndim == 1
            and 0 < len(ages) == hazards.size
            and all(((values > 1e-100) & (values < 1e100)).all() for values in (ages, hazards))
            and (np.diff(ages) > 0).all()
        ):
            raise OptionError("an empirical hazard needs rising ages, each with a hazard above 0.")
        mean = PiecewiseHazard(ages, hazards).mean
        if math.isclose(mean, 1, rel_tol=1e-9):  # A saved family opens with the same digits.
            mean = 1.0
        object.__setattr__(self, "ages", tuple((ages / mean).tolist()))
        object.__setattr__(self, "hazards", tuple((hazards * mean).tolist()))

    @cached_property
    def _curve(self) -> "PiecewiseHazard":
        return PiecewiseHazard(np.array(self.ages), np.array(self.hazards))

    def log_survival(self, age: Floats) -> Floats:
        return -self._curve.cumulative(age)

    def log_density(self, age: Floats) -> Floats:
        return self._curve.log_hazard(age) + self.log_survival(age)

    def hazard(self, age: Floats) -> Floats:
        return np.exp(self._curve.log_hazard(age))

    def age_cdf(self, age: Floats) -> Floats:
        return self._curve.survival_integral(age) / self._curve.mean

    def draw_gaps(self, random: np.random.Generator, count: int) -> Floats:
        return self._curve.age_at(random.standard_exponential(count))


class PiecewiseHazard:
    """The integrals of a hazard that is a power of the age between knots, whatever its mean."""

    def __init__(self, ages: Floats, hazards: Floats) -> None:
        self._ages, self._hazards = ages, hazards
        self._log_ages, self._log_hazards = np.log(ages), np.log(hazards)
        widths = np.diff(self._log_ages)
        # Piece 0 precedes the first knot. Piece j + 1 starts at knot j, and there η·t ∝ t^power.
        self._power = np.concatenate([[1], 1 + np.diff(self._log_hazards) / widths, [1]])
        pieces = (ages * hazards)[:-1] * widths * special.exprel(self._power[1:-1] * widths)
        self._at_knots = np.cumsum(np.concatenate([[ages[0] * hazards[0]], pieces]))

    def log_hazard(self, age: Floats) -> Floats:
        return np.interp(finite_log(age), self._log_ages, self._log_hazards)

    def cumulative(self, age: Floats) -> Floats:
        """H(t) = ∫₀ᵗ η = −log S(t)."""
        piece = np.searchsorted(self._ages, age, side="right")
        knot = np.maximum(piece - 1, 0)
        past = finite_log(age) - self._log_ages[knot]
        with np.errstate(over="ignore"):
            since = (
                (self._ages * self._hazards)[knot]
                * past
                * special.exprel(self._power[piece] * past)
            )
            total = np.where(piece == 0, age * self._hazards[0], self._at_knots[knot] + since)
        return np.asarray(total)

    def age_at(self, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`."""
        piece = np.searchsorted(self._at_knots, cumulative, side="right")
        knot = np.maximum(piece - 1, 0)
        since = (
            np.maximum(cumulative - self._at_knots[knot], 0) / (self._ages * self._hazards)[knot]
        )
        power = np.where(self._power[piece] == 0, 1e-100, self._power[piece])
        past = np.log1p(np.maximum(power * since, -1 + 1e-16)) / power
        age = np.where(piece == 0, cumulative / self._hazards[0], self._ages[knot] * np.exp(past))
        return np.asarray(age)

    @cached_property
    def mean(self) -> float:
        return float(self.survival_integral(np.array([np.inf]))[0])

    def survival_integral(self, age: Floats) -> Floats:
        """∫₀ᵗ S: in closed form beyond the ends, and by quadrature between them."""
        edges, before = self._cells
        first, last = self._ages[[0, -1]]
        early, late = self._hazards[[0, -1]]
        inside = np.clip(age, first, last)
        cell = np.searchsorted(edges, inside, side="right") - 1
        with np.errstate(over="ignore"):
            head = -np.expm1(-early * np.minimum(age, first)) / early
            tail = -np.expm1(-late * np.maximum(age - last, 0)) / late
        between = before[cell] + self._quadrature(edges[cell], inside)
        return np.asarray(head + between + np.exp(-self._at_knots[-1]) * tail)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """The edges of cells so narrow that S is smooth in each, and the integral up to each."""
        first, last = self._ages[[0, -1]]
        even = np.geomspace(first, last, int(np.log2(last / first) * _CELLS_AN_OCTAVE) + 2)
        steep = np.clip(self.age_at(np.arange(0.25, 40, 0.25)), first, last)
        edges = np.unique(np.concatenate([self._ages, even, steep]))
        return edges, np.concatenate([[0], np.cumsum(self._quadrature(edges[:-1], edges[1:]))])

    def _quadrature(self, start: Floats, end: Floats) -> Floats:
        half = (end - start) / 2
        total = np.zeros(np.shape(half))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total += weight * np.exp(-self.cumulative(start + half * (1 + node)))
        return half * total
