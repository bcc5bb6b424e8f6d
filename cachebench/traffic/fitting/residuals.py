"""The gaps as observed, once each is rescaled by its item's rate, beside the model's.

An item's rate is uncertain, so its gaps are shared among the rates that it may have. Its silence
after the last request is a gap that had not yet ended, as in Kaplan and Meier's estimate. Without
either, a true model would look wrong wherever items have few requests.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.search import Estimate

_FEWEST_AT_RISK = 20


@dataclass(frozen=True, eq=False)
class LifeTable:
    """On each bin of the lattice."""

    ended: Floats
    """The gaps that ended in the bin."""
    at_risk: Floats
    """The gaps that had not ended before it."""
    fitted_decay: Floats
    """The integral of the fitted hazard across it."""

    @classmethod
    def of(cls, estimate: Estimate, rates: slice = slice(None)) -> "LifeTable":
        """For the items whose rates lie in a part of the grid."""
        cells = np.zeros(estimate.cells.shape)
        cells[:, rates] = estimate.cells[:, rates]
        counts = estimate.form.lattice.counts(cells / estimate.rows.thinning, estimate.curve)
        ended, cut_short = np.maximum(counts.gaps, 0), np.maximum(counts.tails, 0)
        at_risk = np.cumsum((ended + cut_short)[::-1])[::-1] - cut_short / 2
        return cls(ended, at_risk, np.exp(estimate.curve.log_decay))

    @property
    def known(self) -> int:
        """The number of bins, from the first, that enough gaps reach."""
        return int((self.at_risk >= _FEWEST_AT_RISK).sum())

    @property
    def observed(self) -> Floats:
        """The share of gaps that end by the end of each known bin."""
        return 1 - np.cumprod(1 - self.ended[: self.known] / self.at_risk[: self.known])

    @property
    def fitted(self) -> Floats:
        return -np.expm1(-np.cumsum(self.fitted_decay[: self.known]))

    def hazard(self, edges: Floats, first: int, least: float) -> tuple[Floats, Floats]:
        """Ages from the bin `first` on, and the hazard there, from about `least` gaps each."""
        bins = np.arange(first, self.known)
        ended, at_risk = self.ended[bins], self.at_risk[bins]
        exposure = (at_risk - ended / 2) * np.diff(edges)[bins]
        age = np.sqrt(edges[bins] * edges[bins + 1])
        trios = np.arange(len(bins)) // 3
        run = (np.cumsum(np.bincount(trios, ended)) // least).astype(np.int64)[trios]
        events, time, ages = (np.bincount(run, part) for part in (ended, exposure, exposure * age))
        enough = events >= least / 2
        return ages[enough] / time[enough], events[enough] / time[enough]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed gaps beside the fitted ones, with ages in the chosen model's mean gaps."""

    age: Floats
    hazard: Floats
    """The hazard that was observed at each `age`."""
    observed_share: Floats
    fitted_share: Floats
    """With `observed_share`, the share of gaps below each of many ages."""
    stretches: tuple[float, ...]
    """For each candidate, how many of its own mean gaps make one of the chosen model's."""

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> "Comparison":
        """The chosen estimate comes first."""
        stretches = [estimate.form.family(estimate.point)[1] for estimate in estimates]
        chosen = estimates[0]
        table = LifeTable.of(chosen)
        least = min(max(table.ended.sum() / 300, 10), 50)
        edges = stretches[0] * chosen.form.lattice.edges
        age, hazard = table.hazard(edges, int((chosen.resolved_gaps > 0).argmax()), least)
        relative = tuple(stretch / stretches[0] for stretch in stretches)
        return cls(age, hazard, table.observed, table.fitted, relative)
