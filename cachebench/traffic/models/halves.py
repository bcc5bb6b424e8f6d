"""The two halves of a log, each as if it were a log of its own, to see whether they agree."""

import numpy as np

from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import float_bits, inline

_BINS_AN_OCTAVE, _OCTAVES = 4, 54
_FIRST_BITS = 1023 * _BINS_AN_OCTAVE


def blank_halves() -> Integers:
    """Requests by half, by whether they repeat a key of that half, and by bin of age.

    A request's age counts the whole log's requests since its key's last, or since the half began.
    """
    return np.zeros((2, 2, _BINS_AN_OCTAVE * _OCTAVES), np.int64)


@inline
def count_age(halves: Integers, middle: int, previous: int, here: int) -> None:
    """`previous` is the position of the key's last request, or -1."""
    half = int(here >= middle)
    age = here - max(previous, half * middle - 1)
    age_bin = (float_bits(np.float64(max(age, 1))) >> 50) - _FIRST_BITS
    halves[half, int(previous >= half * middle), age_bin] += 1


def lru_miss_ratios(halves: Integers, capacity: float) -> Floats:
    """Each half's, by Che's approximation: LRU keeps a key up to the age that fills `capacity`."""
    bins = np.arange(halves.shape[2] + 1)
    edges = 2.0 ** (bins // _BINS_AN_OCTAVE) * (1 + bins % _BINS_AN_OCTAVE / _BINS_AN_OCTAVE)
    longest = np.ceil(edges[1:]) - 1
    typical = np.minimum((np.ceil(edges[:-1]) + longest) / 2, longest)
    ratios = []
    for first, repeated in halves / np.maximum(halves.sum(axis=(1, 2), keepdims=True), 1):
        share = first + repeated
        held = np.cumsum(share * typical) + (share.sum() - np.cumsum(share)).clip(0) * longest
        ratios.append(1 - np.interp(capacity, np.maximum.accumulate(held), np.cumsum(repeated)))
    return np.array(ratios)
