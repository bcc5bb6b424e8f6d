"""How soon items come back, and how their popularity fades."""

from dataclasses import dataclass

import numpy as np

from cachebench.simulator.structures.reuse import FIRST_REQUEST, first_requests, stack_distances
from cachebench.support.arrays import Floats, Integers
from cachebench.support.spilling import pieces
from cachebench.trace import Trace, kept_share

_BINS_AN_OCTAVE = 2
_SETTLED, _LAST_BORN = 0.2, 0.5  # Shares of the trace.
_LEAST_IN_FIRST_BIN = 30


@dataclass(frozen=True, eq=False)
class ReuseDistances:
    """A request's reuse distance is the least LRU cache, in items, in which it hits."""

    edges: Floats
    """Bin `j` holds the distances above `edges[j]`, up to `edges[j + 1]`."""
    shares: Floats
    """Of all the requests. First requests are in no bin."""


@dataclass(frozen=True, eq=False)
class Fading:
    """The demand for one cohort of items, against the requests since each one's first.

    Age counts requests, so that a quiet night does not pass for fading. Every item of the cohort is
    followed for equally long, so the curve is flat if items keep their rates.
    """

    is_new: bool
    """Whether its items first appear after the first fifth of the trace, or within it."""
    age: Floats
    share: Floats
    """The share of all requests that the mean item receives at that age."""


def reuse_distances(trace: Trace) -> ReuseDistances:
    distances = stack_distances(trace, np.zeros(2, np.int64))
    edges = _log_edges(trace.items)
    counts = np.zeros(len(edges) - 1)
    for piece in pieces(trace.requests):
        counts += _histogram(distances[piece][distances[piece] != FIRST_REQUEST], edges)
    return ReuseDistances(edges / kept_share(trace), counts / trace.requests)


def fading(trace: Trace) -> list[Fading]:
    """For the items that are there from the start, and for those that appear later."""
    born = first_requests(trace)
    cohort = np.searchsorted(np.array([_SETTLED, _LAST_BORN]) * trace.requests, born, "right")
    edges = _log_edges(max(int(trace.requests * (1 - _LAST_BORN)), 1))
    counts = np.zeros((2, len(edges) - 1))
    for piece in pieces(trace.requests):
        item = trace.item[piece]
        age = np.arange(piece.start, piece.stop) - born[item]
        for which in (0, 1):
            counts[which] += _histogram(age[cohort[item] == which], edges)
    kept, curves = kept_share(trace), []
    for which in (0, 1):
        total = np.r_[0, np.cumsum(counts[which])]
        ends = np.r_[0, np.flatnonzero(total >= _LEAST_IN_FIRST_BIN)]
        if len(ends) > 2:
            share = np.diff(total[ends]) / np.diff(edges[ends]) / np.count_nonzero(cohort == which)
            age = (edges[ends[:-1]] + 1 + edges[ends[1:]]) / 2
            curves.append(Fading(bool(which), age[share > 0] / kept, share[share > 0] * kept))
    return curves


def _log_edges(most: int) -> Integers:
    """Whole numbers from 0 to `most`, evenly spaced on a logarithmic axis."""
    bins = int(np.log2(most) * _BINS_AN_OCTAVE) + 2
    return np.unique(np.r_[0, np.geomspace(1, most, bins).round().astype(np.int64)])


def _histogram(values: np.ndarray, edges: Integers) -> Integers:
    """Each bin includes its upper edge, and not its lower."""
    return np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)[1 : len(edges)]
