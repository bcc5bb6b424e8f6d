"""The grid of rates, and the lattice of ages on which a family is evaluated.

Bins of time and rates are both spaced evenly in their logarithm, so rate × time falls on one
lattice. A family is evaluated there once, and that gives the chance of every cell at every rate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.tally import BINS_AN_OCTAVE, TICK_CELLS, GapTally

RATES_AN_OCTAVE = 4

_STRIDE = BINS_AN_OCTAVE // RATES_AN_OCTAVE
_OCTAVES_COLDER, _OCTAVES_HOTTER = 6, 6  # Than one request a log, and than the hottest item.
_TINY = 1e-300
_UNHEARD_OF = 1e-200  # The least chance of a tick cell. GapCounts are divided by it.
_WIDE_EDGES = 2.0 ** np.arange(-70, 50, 1 / BINS_AN_OCTAVE)

LogSurvival = Callable[[Floats], Floats]


class GapCurve(NamedTuple):
    """A distribution of gaps, on each bin of the lattice."""

    log_mass: Floats
    """The chance of a gap in the bin. The first bin reaches down to 0."""
    log_survival: Floats
    """S, in the middle of the bin."""
    log_reach: Floats
    """∫S, from 0 to the end of the bin."""
    log_decay: Floats
    """The integral of the hazard across the bin."""


class GapCounts(NamedTuple):
    """How many observations are expected in each bin of the lattice, given the trace."""

    gaps: Floats
    waits: Floats
    tails: Floats
    windows: Floats

    def score(self, curve: GapCurve) -> float:
        """Their log-likelihood, which has the same slope as the marginal one."""
        return float(
            self.gaps @ curve.log_mass
            + (self.waits + self.tails) @ curve.log_survival
            - self.windows @ curve.log_reach
        )


class Lattice:
    """Ages are in units of the log's length for an average item, whose pace is 1."""

    def __init__(self, tally: GapTally) -> None:
        self.clock = clock = tally.clock
        self._average_count = max(float(tally.requests.mean()), 1.25)
        colder = math.log2(self._average_count) + _OCTAVES_COLDER
        hotter = math.log2(tally.requests.max() / self._average_count) + _OCTAVES_HOTTER
        steps = np.arange(-round(colder * RATES_AN_OCTAVE), round(hotter * RATES_AN_OCTAVE))
        self.log_pace = steps * (math.log(2) / RATES_AN_OCTAVE)
        """The grid: the log of an item's rate over the average item's."""
        edges = np.arange(steps[0] * _STRIDE - clock.bins, steps[-1] * _STRIDE + 1)
        self.edges: Floats = 2.0 ** (edges / BINS_AN_OCTAVE)
        self._bin = np.arange(clock.bins)[:, None] + _STRIDE * np.arange(len(steps))

    @property
    def ages(self) -> Floats:
        """The middle of each bin."""
        return np.sqrt(self.edges[:-1] * self.edges[1:])

    def stretch(self, log_survival: LogSurvival) -> float:
        """The length of the log, in the family's own unit, for an item of pace 1.

        An item that is seen in a log of length x has x / ∫₀ˣS requests on average. Holding that
        at the trace's average keeps the rates in place on the grid as the shape changes.
        """
        log_count = np.log(_WIDE_EDGES[1:]) - _curve(_WIDE_EDGES, log_survival).log_reach
        wanted = math.log(self._average_count)
        return math.exp(np.interp(wanted, log_count, np.log(_WIDE_EDGES[1:])))

    def curve(self, log_survival: LogSurvival, stretch: float = 1.0) -> GapCurve:
        return _curve(self.edges, lambda age: log_survival(stretch * age))

    def table(self, curve: GapCurve) -> Floats:
        """The log-likelihood of each cell of a tally, at each rate."""
        gaps = np.log(self._gap_chance(np.exp(curve.log_mass))), curve.log_mass[self._bin]
        survival = curve.log_survival[self._bin]
        silences = np.log(self.clock.overlap @ np.exp(survival) + _UNHEARD_OF), survival
        seen = self.log_pace - curve.log_reach[self._bin[-1]]
        return np.vstack([*gaps, *silences, *silences, seen])

    def counts(self, cells: Floats, curve: GapCurve) -> GapCounts:
        """Move counts by cell and rate to the lattice. `curve` places them within a tick."""
        gaps, waits, tails = np.split(cells[:-1], 3)
        windows = np.bincount(self._bin[-1], cells[-1], len(curve.log_mass)).astype(np.float64)
        silences = (self._place_silences(block, curve) for block in (waits, tails))
        return GapCounts(self._place_gaps(gaps, curve), next(silences), next(silences), windows)

    def _gap_chance(self, mass: Floats) -> Floats:
        """By tick cell and rate. Gaps shorter than the first bin count as it does."""
        blur = self.clock.blur
        shorter = np.append(0, np.cumsum(mass))[self._bin[0]]
        return np.asarray(blur @ mass[self._bin] + np.outer(blur[:, 0], shorter) + _UNHEARD_OF)

    def _place_gaps(self, block: Floats, curve: GapCurve) -> Floats:
        mass = np.exp(curve.log_mass)
        by_bin = self.clock.blur.T @ (block[:TICK_CELLS] / self._gap_chance(mass))
        blurred, first = self._gather(by_bin), np.bincount(self._bin[0], by_bin[0], len(mass))
        blurred[:-1] += np.cumsum(first[::-1])[::-1][1:]
        return self._gather(block[TICK_CELLS:]) + blurred * mass

    def _place_silences(self, block: Floats, curve: GapCurve) -> Floats:
        overlap, survival = self.clock.overlap, np.exp(curve.log_survival[self._bin])
        blurred = overlap.T @ (block[:TICK_CELLS] / (overlap @ survival + _UNHEARD_OF))
        return self._gather(block[TICK_CELLS:] + blurred * survival)

    def _gather(self, by_bin_and_rate: Floats) -> Floats:
        return np.asarray(np.bincount(self._bin.ravel(), by_bin_and_rate.ravel()), np.float64)


def _curve(edges: Floats, log_survival: LogSurvival) -> GapCurve:
    at_edges = np.maximum(log_survival(edges), -1e15)
    middle = (at_edges[:-1] + at_edges[1:]) / 2
    reach = edges[0] * math.exp(at_edges[0]) + np.cumsum(np.exp(middle) * np.diff(edges))
    at_edges[0] = 0
    decay = np.maximum(-np.diff(at_edges), _TINY)
    log_mass = at_edges[:-1] + np.log(-np.expm1(-decay))
    return GapCurve(log_mass, middle, np.log(reach + _TINY), np.log(decay))
