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

from cachebench.support import progress
from cachebench.support.arrays import Flags, Floats
from cachebench.trace import Trace, logged_requests
from cachebench.traffic.fitting.markov.learning import (
    Counts,
    Histories,
    count_sample,
    learn,
    learn_popularity,
)
from cachebench.traffic.fitting.markov.start import phased_start, steady_start
from cachebench.traffic.models.markov import Markov
from cachebench.traffic.models.markov.filtering import gaps_after

_PARTS = 3
_DEVIATIONS = 3
_TOO_MANY_TO_FLATTER = 250_000  # Requests. The tables cannot learn so many by heart.

Learner = Callable[[Histories, Markov, Flags], Markov]


@dataclass(frozen=True, eq=False)
class MarkovFit:
    tables: Markov
    without_part: list[Markov]
    """For each part of the keys, the tables that the other parts give. Empty if not needed."""
    shares: Floats
    """Each state's share of the requests."""


def parts_of(trace: Trace) -> NDArray[np.uint8]:
    return (np.arange(trace.items) % _PARTS).astype(np.uint8)


def fit_markov(trace: Trace, by_part: bool) -> MarkovFit:
    """Fit the tables to all the keys, and with `by_part` to each two thirds of them as well.

    On a short trace, rich tables find patterns in chance. So steady rates take their place where
    the trace shows nothing more than those.
    """
    stride, gaps = logged_requests(trace) / trace.requests, gaps_after(trace)
    phased = phased_start(trace.requests, stride)
    histories = Histories.of(trace, gaps, phased.edges)
    everything, part = np.ones(trace.items, np.bool_), parts_of(trace)

    def fit_each(learner: Learner, start: Markov, by_part: bool) -> list[Markov]:
        subsets = [everything, *(part != number for number in range(_PARTS * by_part))]
        with progress.task("Fitting"), ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda items: learner(histories, start, items), subsets))

    steady, may_be_steady = steady_start(trace.requests, stride), False
    if trace.requests < _TOO_MANY_TO_FLATTER:
        plain = learn_popularity(histories, steady, everything)
        may_be_steady = _explains_ages(plain, count_sample(histories, plain, everything))
    fits = fit_each(learn, phased, by_part or may_be_steady)
    if may_be_steady and _gain_is_chance(histories, part, plain, fits):
        fits = fit_each(learn_popularity, steady, by_part)
    counts = count_sample(histories, fits[0], everything)
    visits = counts.first + counts.moves.sum(axis=0)
    return MarkovFit(fits[0], fits[1:], visits / visits.sum())


def _explains_ages(tables: Markov, counts: Counts) -> bool:
    """Pearson's test of the number of gaps that end in each bin."""
    gaps = tables.gaps.T
    hazard = (gaps / np.cumsum(gaps[::-1], axis=0)[::-1].clip(1e-300))[:-1]
    expected = (counts.exposed * hazard).sum(axis=1)
    departure = ((counts.ended.sum(axis=1) - expected) ** 2 / (expected + 1)).sum()
    return bool(departure < tables.bins + _DEVIATIONS * np.sqrt(2 * tables.bins))


def _gain_is_chance(
    histories: Histories, part: NDArray[np.uint8], plain: Markov, rich: list[Markov]
) -> bool:
    """If so, rich tables gain as much on the keys that they saw as they lose on others (Akaike)."""
    steady, seen, unseen = (
        sum(count_sample(histories, one, part == n).log_likelihood for n, one in enumerate(tables))
        for tables in ([plain] * _PARTS, rich[:1] * _PARTS, rich[1:])
    )
    return bool(seen - steady < 2 * (steady - unseen))
