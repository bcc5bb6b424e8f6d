"""Requests between two landmarks: a run of the model's gaps, given its number and its total.

Many runs are drawn freely. A bridge is one of those whose total is about right, stretched to fit.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Floats, Integers
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.fitted_log import STRIDE
from cachebench.traffic.models.markov import Markov

_RUNS = 2**14
_NEAR = 1.02  # The ratio within which a total is about right.
_FEWEST_CHOICES = 8  # On each side, where no total is near.


@dataclass(frozen=True, eq=False)
class Runs:
    """Row n describes each run's first n + 1 gaps."""

    total: Floats
    weight: Floats
    """How likely the model makes them, over how likely they were to be drawn."""

    def bridge(self, gaps: int, totals: Floats, random: np.random.Generator) -> Floats:
        """For each of `totals`, the share of the way at which each of its inner requests falls."""
        order = np.argsort(self.total[gaps - 1])
        ranked, weight = self.total[gaps - 1, order], self.weight[gaps - 1, order]
        # The floor keeps every run's own part of the running sum above the sum's rounding.
        reached = np.append(0, np.cumsum(weight + 1e-9 * weight.max() + 1e-300))
        middle = np.searchsorted(ranked, totals)
        low = np.minimum(np.searchsorted(ranked, totals / _NEAR), middle - _FEWEST_CHOICES)
        high = np.maximum(np.searchsorted(ranked, totals * _NEAR), middle + _FEWEST_CHOICES)
        drawn = random.uniform(reached[low.clip(0)], reached[high.clip(0, len(order))])
        chosen = order[np.searchsorted(reached[1:-1], drawn)]
        return np.asarray((self.total[: gaps - 1, chosen] / self.total[gaps - 1, chosen]).T)


def renewal_runs(family: Family, random: np.random.Generator) -> Runs:
    """In mean gaps."""
    with np.errstate(over="ignore"):
        gaps = family.draw_gaps(random, STRIDE * _RUNS).clip(1e-100, 1e100)
    return Runs(np.cumsum(gaps.reshape(STRIDE, _RUNS), axis=0), np.ones((STRIDE, _RUNS)))


def markov_runs(
    tables: Markov, tilt: Floats, random: np.random.Generator, *, opening: bool
) -> Runs:
    """In the whole log's requests: from an item's first request if `opening`, else a later one.

    The chance of each gap is multiplied by the `tilt` of its octave.
    """
    middle = np.sqrt(tables.edges[:-1] * (tables.edges[1:] - 1.0)) * tables.stride
    ending = (
        tables.gaps[:, :-1] * np.interp(np.log2(middle) - 0.5, np.arange(len(tilt)), tilt) + 1e-30
    )
    returns = ending.sum(axis=1)
    start = tables.start if opening else request_shares(tables, STRIDE)
    # Rare states are drawn more often than their due, since some spans call for them alone.
    drawn = np.sqrt(start) / np.sqrt(start).sum()
    state = random.choice(len(drawn), _RUNS, p=drawn)
    gaps, weight = np.empty((2, STRIDE, _RUNS))
    so_far = start[state] / drawn[state]
    for step in range(STRIDE):
        weight[step] = so_far = so_far * returns[state]
        bins = _draw_columns(ending, state, random)
        gaps[step] = random.integers(tables.edges[bins], tables.edges[bins + 1])
        state = _draw_columns(tables.transitions, state, random)
    return Runs(np.cumsum(gaps, axis=0) * tables.stride, weight)


def request_shares(tables: Markov, after: int = 0) -> Floats:
    """Each state's share of the requests that follow an item's first `after`, within one log."""
    within = tables.gaps[:, :-1] @ np.exp(-tables.edges[:-1] / tables.edges[-1])
    step = within.clip(1e-6, 1 - 1e-9)[:, None] * tables.transitions
    step /= np.maximum(tables.transitions.sum(axis=1, keepdims=True), 1)
    reached = tables.start @ np.linalg.matrix_power(step, after)
    visits = np.linalg.solve(np.eye(len(step)) - step.T, reached).clip(0) + 1e-300
    return np.asarray(visits / visits.sum())


def _draw_columns(table: Floats, rows: Integers, random: np.random.Generator) -> Integers:
    """For each of `rows`, a column with a chance in proportion to its entry."""
    reached = np.cumsum(table, axis=1)
    reached = reached / reached[:, -1:] + np.arange(len(table))[:, None]
    found = np.searchsorted(reached.ravel(), rows + random.random(len(rows)), "right")
    return np.asarray(np.minimum(found - rows * table.shape[1], table.shape[1] - 1))
