"""Families as the search sees them: a point in a box, and the curve at each point."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from itertools import compress

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.lattice import GapCurve, Lattice
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.families.empirical import Empirical, PiecewiseHazard

_MOST_KNOTS = 40
_BINS_A_KNOT, _FEWEST_BINS = 4, 16
_OUTER_SHARE = 5e-4  # Of the gaps, beyond the knots at each end.
_YOUNGEST = 4.0  # How far the extra knot is before the others, in the log of the age.
_STIFFNESS = 250.0  # A knot is expected within about 6% of the line between its neighbours.


class Form(ABC):
    lattice: Lattice
    start: Floats
    low: Floats
    high: Floats
    roughness: Floats
    """The matrix R of a penalty ½·xᵀRx on the point x."""

    @abstractmethod
    def curve(self, point: Floats) -> GapCurve: ...

    @abstractmethod
    def family(self, point: Floats) -> tuple[Family, float]:
        """The family, and the length of the log in mean gaps of an item of pace 1."""

    @abstractmethod
    def freedom(self, information: Floats) -> float:
        """The number of parameters that the data decide."""

    def at_limit(self, point: Floats) -> tuple[str, ...]:
        """The parameters that have run to an end of their range."""
        return ()


class Parametric(Form):
    """A family's parameters on logarithmic scales, less those that the user has fixed."""

    def __init__(self, lattice: Lattice, kind: type[Family], fixed: dict[str, float]) -> None:
        self.lattice, self._kind, self._fixed = lattice, kind, fixed
        self.spans = {name: span for name, span in kind.spans.items() if name not in fixed}
        shape = {} if kind.typical_shape is None else {"shape": kind.typical_shape}
        typical = asdict(kind(**shape | fixed))
        self._floor = np.array([span.floor for span in self.spans.values()])
        self.start = np.log([typical[name] for name in self.spans] - self._floor)
        self.low = np.log([span.least for span in self.spans.values()] - self._floor)
        self.high = np.log([span.greatest for span in self.spans.values()] - self._floor)
        self.roughness = np.zeros((len(self.spans),) * 2)

    def values(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.spans, (self._floor + np.exp(point)).tolist(), strict=True))

    def curve(self, point: Floats) -> GapCurve:
        family, stretch = self.family(point)
        return self.lattice.curve(family.log_survival, stretch)

    def family(self, point: Floats) -> tuple[Family, float]:
        family = self._kind(**self._fixed, **self.values(point))
        return family, self.lattice.stretch(family.log_survival)

    def freedom(self, information: Floats) -> float:
        return len(self.spans)

    def at_limit(self, point: Floats) -> tuple[str, ...]:
        return tuple(compress(self.spans, (point <= self.low) | (point >= self.high)))


class Smooth(Form):
    """The log of the hazard at knots across the observed ages, with a penalty on its bends.

    One more knot, far younger, holds the gaps that are too short to tell apart. Its coordinate is
    its height above the next, which may not be negative: nothing shows a hazard rising there.
    """

    def __init__(self, lattice: Lattice, curve: GapCurve, gaps: Floats, tails: Floats) -> None:
        """Start from another `curve`, and the gaps and tails that it placed on the lattice."""
        self.lattice = lattice
        log_age = np.log(lattice.ages)
        log_knots = _lay_knots(log_age, gaps, tails)
        self._knots = np.exp(np.append(log_knots[0] - _YOUNGEST, log_knots))
        self.low, self.high = np.append(0, -14 - log_knots), np.append(20, 5 - log_knots)

        log_hazard = curve.log_decay - np.log(np.diff(lattice.edges))
        heights = np.interp(log_knots, log_age[1:], log_hazard[1:])
        heights = np.clip(heights, self.low[1:] + 5, self.high[1:] - 1)
        rises = np.linspace(self.low[0], self.high[0], 81)
        early = [
            self._hazard(np.append(rise, heights)).cumulative(self._knots[1]) for rise in rises
        ]
        wanted = -np.interp(log_knots[0], log_age, curve.log_survival)
        self.start = np.append(np.interp(wanted, early, rises), heights)

        widths = np.diff(log_knots)
        slopes = np.diff(np.eye(len(self._knots))[1:], axis=0) / widths[:, None]
        bends = np.diff(slopes, axis=0) / (1 / widths[1:] + 1 / widths[:-1])[:, None]
        self.roughness = _STIFFNESS * bends.T @ bends

    def curve(self, point: Floats) -> GapCurve:
        hazard = self._hazard(point)
        return self.lattice.curve(lambda age: -hazard.cumulative(age))

    def family(self, point: Floats) -> tuple[Family, float]:
        family = Empirical(tuple(self._knots), tuple(_heights(point)))
        return family, family.ages[0] / self._knots[0]

    def freedom(self, information: Floats) -> float:
        penalised = information + self.roughness + 1e-9 * np.eye(len(information))
        # The unit of time is not one of them, since the rates take it up.
        return max(float(np.trace(np.linalg.solve(penalised, information))) - 1, 2.0)

    def _hazard(self, point: Floats) -> PiecewiseHazard:
        return PiecewiseHazard(self._knots, _heights(point))


def _heights(point: Floats) -> Floats:
    return np.exp(np.append(point[0] + point[1], point[1:]))


def _lay_knots(log_age: Floats, gaps: Floats, tails: Floats) -> Floats:
    """Half of the knots are spaced evenly in the log of the age, and half follow the gaps."""
    ended, ended_or_cut = np.cumsum(gaps + 1e-9), np.cumsum(gaps + np.maximum(tails, 0))
    first = min(int(np.searchsorted(ended, _OUTER_SHARE * ended[-1])), len(gaps) - _FEWEST_BINS)
    last = int(np.searchsorted(ended_or_cut, (1 - _OUTER_SHARE) * ended_or_cut[-1]))
    bins = np.arange(first, max(last, first + _FEWEST_BINS))
    position = np.linspace(0, 1, len(bins)) + ended[bins] / ended[-1]
    levels = np.linspace(position[0], position[-1], min(len(bins) // _BINS_A_KNOT + 2, _MOST_KNOTS))
    return log_age[np.unique(np.interp(levels, position, bins).round().astype(np.int64))]
