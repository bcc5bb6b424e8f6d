"""Trace -> the Markov model's tables.

start      the tables to begin from
learning   Baum-Welch over each item's gaps
kinds      the fitted states, told as a few kinds of key
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cachebench.fitting.markov.learning import Histories, count_sample, learn, learn_popularity
from cachebench.fitting.markov.start import phased_start, steady_start
from cachebench.models.markov import Markov
from cachebench.models.markov.filtering import gaps_after
from cachebench.support import progress
from cachebench.support.arrays import Flags, Floats, Items
from cachebench.trace import Trace, logged_requests

_PARTS = 3
_TOO_MANY_TO_FLATTER = 250_000  # Requests. The tables cannot learn so many by heart.

Learner = Callable[[Histories, Markov, Flags], Markov]


@dataclass(frozen=True, eq=False)
class MarkovFit:
    tables: Markov
    without_part: list[Markov]
    """For each part of the keys, the tables that the other parts give. Empty if not needed."""
    shares: Floats
    """Each state's share of the requests."""
    gaps: Items
    """The trace's `gaps_after`."""


def parts_of(trace: Trace) -> NDArray[np.uint8]:
    return (np.arange(trace.items) % _PARTS).astype(np.uint8)


def fit_markov(trace: Trace, by_part: bool) -> MarkovFit:
    """Fit the tables to all the keys, and with `by_part` to each two thirds of them as well.

    On a short trace, rich tables find patterns in chance. So they are kept only if they foretell
    the gaps of keys that they were not fitted on better than steady rates do.
    """
    stride, gaps = logged_requests(trace) / trace.requests, gaps_after(trace)
    phased, steady = (make(trace.requests, stride) for make in (phased_start, steady_start))
    histories = Histories.of(trace, gaps, phased.edges)
    is_short, part = trace.requests < _TOO_MANY_TO_FLATTER, parts_of(trace)
    everything = np.ones(trace.items, np.bool_)
    parts = range(_PARTS if by_part or is_short else 0)
    subsets = [everything, *(part != number for number in parts)]

    def fit_each(learner: Learner, start: Markov) -> list[Markov]:
        with progress.task("Fitting"), ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda items: learner(histories, start, items), subsets))

    def held_out(fits: list[Markov]) -> float:
        found = (count_sample(histories, fits[1 + n], part == n) for n in parts)
        return sum(float(counts.log_likelihood) for counts in found)

    fits = fit_each(learn, phased)
    if is_short:
        fits = max(fit_each(learn_popularity, steady), fits, key=held_out)
    counts = count_sample(histories, fits[0], everything)
    visits = counts.first + counts.moves.sum(axis=0)
    return MarkovFit(fits[0], fits[1:], visits / visits.sum(), gaps)
