"""How often keys are visited, judged from the few visits that a short recording shows.

A visit is an event and all the others of its key within a short time, so that a burst counts once.
The keys of one pattern share a distribution of rates. It starts as the power law with a least rate
that best explains how many keys were visited once, twice and so on, which is Zipf's law on a finite
catalogue, and a few steps of expectation maximisation then bend it to the counts. Each key's rate
is drawn from its posterior. The distribution also tells how many keys the recording missed.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Flags, Floats, Integers

VISITS = 12
"""A visit lasts this fraction of the recording."""
RATES = np.geomspace(0.003, 300, 41)
"""Per length of the recording, while the key is not in a visit."""

_EXPONENTS = np.geomspace(0.2, 8, 24)
_EM_STEPS = 20
_ANY_RATE = 0.01  # The share of the keys that starts spread over all rates, for the steps to move.
_QUIET_STEPS = 4  # In each doubling of a time without visits.


def _chances() -> Floats:
    """Of each count of visits, at each rate."""
    count = np.arange(VISITS + 1)[:, None]
    starts = np.maximum(1 - (count - 1).clip(0) / VISITS, 1e-9)
    waits = np.maximum(1 - count / VISITS, 0)
    factorials = np.cumsum(np.log(count.clip(1)), axis=0)
    logarithms = count * np.log(RATES * starts) - factorials - RATES * waits
    chances = np.exp(logarithms - logarithms.max(axis=0))
    return np.asarray(chances / chances.sum(axis=0))


@dataclass(frozen=True)
class Population:
    keys: Floats
    """How many keys have each of `RATES`, visited or not."""

    @staticmethod
    def of(visits: Integers) -> "Population":
        """From the counts of the keys that were visited."""
        chances = _chances()
        seen = chances[1:] / (1 - chances[0])
        counts = np.bincount(visits.clip(1, VISITS), minlength=VISITS + 1)[1:]
        is_above = np.triu(np.ones((len(RATES), len(RATES))))
        laws = (is_above * RATES ** -_EXPONENTS[:, None, None]).reshape(-1, len(RATES))
        laws *= 1 - chances[0]
        laws /= laws.sum(axis=1, keepdims=True)
        likelihood = np.log(laws @ seen.T + 1e-300) @ counts
        shares = np.exp(likelihood - likelihood.max()) @ laws
        shares = shares / shares.sum() + _ANY_RATE / len(RATES)
        for _ in range(_EM_STEPS):
            shares = shares * (counts / (seen @ shares + 1e-300) @ seen) / max(len(visits), 1)
        return Population(len(visits) * shares / (1 - chances[0]))

    def unseen(self, quiet: float) -> Floats:
        """The keys at each rate with no visit in the recording, nor for `quiet` lengths before."""
        return np.asarray(self.keys * _chances()[0] * np.exp(-RATES * quiet))

    def posterior(self, visits: Integers, quiet: Floats, ends_in_visit: Flags) -> Floats:
        """For keys with so many visits, and none for `quiet` lengths before the recording."""
        logarithms = np.log(self.keys * _chances()[visits.clip(0, VISITS)] + 1e-300)
        logarithms += ends_in_visit[:, None] * np.log(RATES) - quiet[:, None] * RATES
        chances = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def draw(
        self, visits: Integers, quiet: Floats, ends_in_visit: Flags, random: np.random.Generator
    ) -> Floats:
        """A rate for each such key. Keys that are nearly alike share one posterior."""
        step = np.rint(_QUIET_STEPS * np.log2(quiet.clip(2**-8, 2**20))).astype(np.int64)
        codes = (step * (VISITS + 1) + visits.clip(0, VISITS)) * 2 + ends_in_visit
        _, first, kind = np.unique(codes, return_index=True, return_inverse=True)
        chances = self.posterior(visits[first], quiet[first], ends_in_visit[first])
        drawn = np.searchsorted(chances.cumsum(), kind + random.random(len(kind)))
        return np.asarray(RATES[(drawn - kind * len(RATES)).clip(0, len(RATES) - 1)])
