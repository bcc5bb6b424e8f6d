"""Maximises the likelihood of one family, with the popularity fitted afresh at every point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.forms import Form
from cachebench.traffic.fitting.lattice import GapCounts, GapCurve
from cachebench.traffic.fitting.likelihood import Evidence, likeliest_popularity
from cachebench.traffic.fitting.tally import GapHistograms

_NUDGE = 1e-4
_LONGEST_STEP = 1.5
_MOST_STEPS, _FURTHER_STEPS = 40, 10
_TOLERANCE, _TOLERANCE_A_GAP = 0.02, 2e-5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point of a form, and all that the rows say about it."""

    form: Form
    rows: GapHistograms
    point: Floats
    curve: GapCurve
    popularity: Floats
    by_row: Floats
    """Each row's log-likelihood."""
    log_prior: float
    cells: Floats
    """The expected observations, by cell and rate."""

    @classmethod
    def at(
        cls, form: Form, rows: GapHistograms, point: Floats, guess: Floats | None = None
    ) -> "Estimate":
        lattice, curve = form.lattice, form.curve(point)
        evidence = Evidence.of(rows, lattice.table(curve))
        even = np.full(len(lattice.log_pace), 1 / len(lattice.log_pace))
        popularity, log_prior = likeliest_popularity(evidence, even if guess is None else guess)
        log_prior -= float(point @ form.roughness @ point) / 2
        cells = evidence.expected_cells(popularity, lattice.clock.cells)
        by_row = evidence.marginal(popularity)
        return cls(form, rows, point, curve, popularity, by_row, log_prior, cells)

    def moved_to(self, point: Floats) -> "Estimate":
        return self.at(self.form, self.rows, point, self.popularity)

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.rows.weight @ self.by_row)

    @property
    def objective(self) -> float:
        return self.log_likelihood + self.log_prior

    @cached_property
    def counts(self) -> GapCounts:
        return self.form.lattice.counts(self.cells, self.curve)

    @cached_property
    def resolved_gaps(self) -> Floats:
        """`counts.gaps` from the first age at which the clock, not the curve, places most."""
        cells = np.vstack([np.zeros_like(self.cells[0]), self.cells[1:]])
        resolved = np.maximum(self.form.lattice.counts(cells, self.curve).gaps, 0)
        resolved[0] = 0  # That bin has no lower edge.
        return np.asarray(resolved * (np.cumsum(resolved > np.abs(self.counts.gaps) * 2 / 3) > 0))

    @cached_property
    def slope(self) -> Floats:
        rise = [self.counts.score(curve) for curve in self._changes]
        return np.asarray(rise - self.form.roughness @ self.point)

    @cached_property
    def information(self) -> Floats:
        """Fisher's information if the rates were known: a first guess at the curvature."""
        gaps = np.maximum(self.counts.gaps, 0)
        at_risk = np.cumsum((gaps + np.maximum(self.counts.tails, 0))[::-1])[::-1]
        expected = at_risk * -np.expm1(-np.exp(self.curve.log_decay))
        change = np.array([curve.log_decay for curve in self._changes]).reshape(-1, len(gaps))
        return np.asarray((change * (gaps + expected) / 2) @ change.T)

    @cached_property
    def _changes(self) -> list[GapCurve]:
        """The derivative of the curve along each axis."""
        here = np.array(self.curve)
        nudged = self.point + _NUDGE * np.eye(len(self.point))
        return [GapCurve(*(np.array(self.form.curve(point)) - here) / _NUDGE) for point in nudged]


def maximise(here: Estimate, curvature: Floats | None = None) -> tuple[Estimate, Floats]:
    """The maximum within the form's box, and the curvature there, by the BFGS method.

    A `curvature` comes from a search on fewer rows, which leaves only a few steps to take.

    Each point costs a pass over the rows. Starting from Fisher's information, and not from the
    identity as library routines do, takes a third as many.
    """
    form, rows = here.form, here.rows
    steps = _MOST_STEPS if curvature is None else _FURTHER_STEPS
    if curvature is None:
        curvature = here.information + form.roughness + 0.1 * np.eye(len(here.point))
    tolerance = _TOLERANCE * rows.thinning
    if len(here.point) > 2:  # No single one of many knots is reported, so they need less care.
        tolerance += _TOLERANCE_A_GAP * rows.gaps
    for _ in range(steps):
        step = _newton_step(here, curvature)
        if step @ here.slope < tolerance:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(4):
            there = here.moved_to(np.clip(here.point + step, form.low, form.high))
            if there.objective > here.objective - tolerance:
                break
            step /= 4
        else:
            break
        curvature = _updated(curvature, there.point - here.point, here.slope - there.slope)
        here = there
    return here, curvature


def _newton_step(here: Estimate, curvature: Floats) -> Floats:
    """Newton's step, along the axes on which it would not leave the box."""
    at_low, at_high = here.point <= here.form.low, here.point >= here.form.high
    step, free = here.slope, np.ones(len(here.point), bool)
    while True:
        free &= ~(at_low & (step < 0) | at_high & (step > 0))
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], here.slope[free])
        if not (at_low & (step < 0) | at_high & (step > 0)).any():
            return step


def _updated(curvature: Floats, step: Floats, flattening: Floats) -> Floats:
    """BFGS's update, with Powell's damping to keep the curvature positive."""
    predicted = curvature @ step
    expected, found = step @ predicted, step @ flattening
    if expected <= 0:
        return curvature
    if found < 0.2 * expected:
        trust = 0.8 * expected / (expected - found)
        flattening = trust * flattening + (1 - trust) * predicted
    gained = np.outer(flattening, flattening) / (step @ flattening)
    return np.asarray(curvature + gained - np.outer(predicted, predicted) / expected)
