"""The marginal likelihood: each item's rate is drawn from an unknown popularity, and summed out.

An item of rate λ, in a log of length T, contributes

    λ·S(λ·wait for its first request) · Π P(gap's cell) · S(λ·time after its last) / F(λT).

The ends count as censored gaps, and the divisor allows for the items that were never seen.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import inline, kernel
from cachebench.traffic.fitting.tally import Cells, GapHistograms

Shares = NDArray[np.float32]

_NEGLIGIBLE = 25.0  # Log-likelihood below an item's peak.
_BUSY = 16  # From this many requests, an item's peak may be narrower than the grid.
_NODES_A_ROOT_REQUEST = 0.7
# Every rate is given this much of an item, which keeps its share above 0.
_PSEUDO_ITEMS = 0.05
_TOLERANCE = 0.01
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """What each row says about its rate."""

    rows: GapHistograms
    log_likelihood: Floats
    """By row and rate, less the row's `peak`."""
    peak: Floats
    likelihood: Shares
    """By row and rate. For a busy row it is the average around that rate."""

    @classmethod
    def of(cls, rows: GapHistograms, table: Floats, *, averaged: bool = True) -> "Evidence":
        """Unless `averaged`, the result is good for `posterior` alone."""
        shape = len(rows), table.shape[1]
        log_likelihood, peak = np.zeros(shape), np.empty(len(rows))
        _sum_cells(rows.start, rows.cell, rows.count, table, log_likelihood, peak)
        likelihood = np.maximum(log_likelihood, -_NEGLIGIBLE, dtype=np.float32)
        np.exp(likelihood, out=likelihood)
        if averaged:
            _refine(rows.requests, log_likelihood, np.ones(shape[1]), False, peak, likelihood)
        return cls(rows, log_likelihood, peak, likelihood)

    def marginal(self, popularity: Floats) -> Floats:
        """Each row's log-likelihood."""
        return self.peak + np.log(self.likelihood @ popularity.astype(np.float32), dtype=np.float64)

    def posterior(self, popularity: Floats) -> Shares:
        """By row and rate, weights that give the posterior mean of a smooth function of the rate.

        A busy row's rate lies between the grid's, so its weights interpolate and may be negative.
        """
        share = self.likelihood * popularity.astype(np.float32)
        _refine(self.rows.requests, self.log_likelihood, popularity, True, self.peak.copy(), share)
        share /= share.sum(axis=1, keepdims=True)
        return share

    def expected_cells(self, popularity: Floats, cells: int) -> Floats:
        """The observations in each cell, shared out among the rates that their items may have."""
        rows, expected = self.rows, np.zeros((cells, len(popularity)))
        share = self.posterior(popularity)
        _share_cells(rows.start, rows.cell, rows.count, rows.weight, share, expected)
        return expected


def likeliest_popularity(evidence: Evidence, guess: Floats) -> tuple[Floats, float]:
    """The share of the items at each rate, and the log of the prior that is maximised with them.

    The problem is concave, and Newton's method solves it in a few steps where EM takes hundreds.
    """
    likelihood, weight = evidence.likelihood, evidence.rows.weight.astype(np.float32)
    thinning = evidence.rows.thinning
    pseudo = _PSEUDO_ITEMS * thinning
    total = float(evidence.rows.weight.sum()) + pseudo * len(guess)

    def density(share: Floats) -> Floats:
        return np.asarray(likelihood @ share.astype(np.float32))

    def claimed(share: Floats) -> Floats:
        """The items that each rate accounts for."""
        return np.asarray(share * ((weight / density(share)) @ likelihood))

    share = guess
    for _ in range(_MOST_STEPS):
        share = (claimed(share) + pseudo) / total
        before, items = density(share), claimed(share)
        slope = items + pseudo - total * share
        scaled = likelihood * (np.sqrt(weight) / before)[:, None]
        curvature = (scaled.T @ scaled) * np.outer(share, share)
        curvature += np.diag(np.maximum(pseudo, pseudo - slope) + 1e-5 * items)
        step = np.linalg.solve(curvature, slope)
        if step @ slope < _TOLERANCE * thinning:
            break
        for _ in range(8):
            moved = share * np.maximum(1 + step, 0.1)
            moved /= moved.sum()
            gain = weight @ np.log(density(moved) / before) + pseudo * np.log(moved / share).sum()
            if gain > 0:
                share = moved
                break
            step /= 2
    return share, pseudo * float(np.log(share * len(share)).sum())


@kernel
def _sum_cells(
    start: Integers, cell: Cells, count: Floats, table: Floats, total: Floats, peak: Floats
) -> None:
    for row in range(len(total)):
        sums = total[row]
        for entry in range(start[row], start[row + 1]):
            terms, times = table[cell[entry]], count[entry]
            for rate in range(len(sums)):
                sums[rate] += times * terms[rate]
        highest = -np.inf
        for rate in range(len(sums)):
            highest = max(highest, sums[rate])
        for rate in range(len(sums)):
            sums[rate] -= highest
        peak[row] = highest


@kernel
def _share_cells(
    start: Integers, cell: Cells, count: Floats, weight: Floats, share: Shares, expected: Floats
) -> None:
    for row in range(len(share)):
        shares = share[row]
        for entry in range(start[row], start[row + 1]):
            sums, times = expected[cell[entry]], count[entry] * weight[row]
            for rate in range(len(shares)):
                sums[rate] += times * shares[rate]


@kernel
def _refine(
    requests: Integers,
    log_likelihood: Floats,
    prior: Floats,
    cubic: bool,
    peak: Floats,
    out: Shares,
) -> None:
    """Integrate the busy rows between the grid's rates, and credit the rates on either side.

    The log-likelihood is smooth even where the likelihood is a spike, so it can be interpolated.
    """
    for row in range(len(requests)):
        if requests[row] < _BUSY:
            continue
        values, credit = log_likelihood[row], out[row]
        nodes = int(_NODES_A_ROOT_REQUEST * math.sqrt(requests[row])) + 1
        summit = _summit(values, nodes)
        for rate in range(len(values)):
            credit[rate] = math.exp(-_NEGLIGIBLE) * prior[rate]
        for left in range(len(values) - 1):
            if max(values[left], values[left + 1]) < -_NEGLIGIBLE / 2:
                continue
            first = min(max(left - 1, 0), len(values) - 4)
            for node in range(nodes):
                way = (node + 0.5) / nodes
                basis = _cubic_basis(left - first + way)
                height = math.exp(_combine(basis, values, first) - summit) / nodes
                height *= prior[left] + way * (prior[left + 1] - prior[left])
                if cubic:
                    for offset in range(4):
                        credit[first + offset] += height * basis[offset]
                else:
                    credit[left] += height * (1 - way)
                    credit[left + 1] += height * way
        peak[row] += summit


@inline
def _summit(values: Floats, nodes: int) -> float:
    summit = -np.inf
    for left in range(len(values) - 1):
        if max(values[left], values[left + 1]) >= -_NEGLIGIBLE / 2:
            first = min(max(left - 1, 0), len(values) - 4)
            for node in range(nodes):
                basis = _cubic_basis(left - first + (node + 0.5) / nodes)
                summit = max(summit, _combine(basis, values, first))
    return summit


@inline
def _cubic_basis(x: float) -> tuple[float, float, float, float]:
    """Lagrange's weights at `x` for values at 0, 1, 2 and 3."""
    a, b, c, d = x, x - 1, x - 2, x - 3
    return -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


@inline
def _combine(basis: tuple[float, float, float, float], values: Floats, first: int) -> float:
    total = 0.0
    for offset in range(4):
        total += basis[offset] * values[first + offset]
    return total
