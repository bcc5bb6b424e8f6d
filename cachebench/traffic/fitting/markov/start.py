"""The tables from which the fit starts, which largely decide where it ends.

States come in levels of popularity, each with phases from idle to bursting. An item seldom leaves
its level, so its state remembers both how popular it is and what it has just been doing.
"""

import numpy as np

from cachebench.support.arrays import Floats, Integers
from cachebench.traffic.models.markov.tables import STATES, Markov, age_edges

PHASES = 4
LEVELS = STATES // PHASES

_PHASE_GAPS = np.array([4, 1, 1 / 6, 1 / 100])  # Over the level's.
_SAME_LEVEL, _SAME_PHASE = 0.98, 0.3
_BROAD = 0.05  # The share of each state's gaps that may be of any length.
_SHORTEST_GAP = 4.0


def phased_start(requests: int, stride: float) -> Markov:
    edges = age_edges(requests)
    level_gaps = np.geomspace(2 * requests, _SHORTEST_GAP, LEVELS)
    gaps = _memoryless(edges, np.outer(level_gaps, _PHASE_GAPS).ravel() + 1)
    gaps = (1 - _BROAD) * gaps + _BROAD / len(edges)

    apart = np.abs(np.subtract.outer(np.arange(LEVELS), np.arange(LEVELS)))
    moves = np.where(apart > 0, 0.5**apart, 0)
    levels = _SAME_LEVEL * np.eye(LEVELS) + (1 - _SAME_LEVEL) * moves / moves.sum(axis=1)[:, None]
    phases = _SAME_PHASE * np.eye(PHASES) + (1 - _SAME_PHASE) / PHASES
    start = np.repeat(np.sqrt(level_gaps), PHASES)
    return Markov(edges, start / start.sum(), np.kron(levels, phases), gaps, stride)


def steady_start(requests: int, stride: float) -> Markov:
    """The plainest case: each item keeps one unknown rate, and its requests have no memory."""
    edges, mean = age_edges(requests), np.geomspace(4 * requests, 1, STATES)
    return Markov(
        edges, mean**0.5 / sum(mean**0.5), np.eye(STATES), _memoryless(edges, mean), stride
    )


def _memoryless(edges: Integers, mean: Floats) -> Floats:
    surviving: Floats = np.exp(-np.outer(1 / mean, edges - 1))
    return -np.diff(surviving, append=0)
