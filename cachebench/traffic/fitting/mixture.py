"""The likeliest popularity: what share of the items has each rate of the grid.

The problem is concave, and Newton's method solves it in a few steps where EM takes hundreds.
"""

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.likelihood import Evidence

# Every rate is given this much of an item, which keeps its share above 0.
_PSEUDO_ITEMS = 0.05
_TOLERANCE = 0.01
_MOST_STEPS = 40


def likeliest_popularity(evidence: Evidence, guess: Floats) -> tuple[Floats, float]:
    """The shares, and the log of their prior, which is part of what they maximise."""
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
