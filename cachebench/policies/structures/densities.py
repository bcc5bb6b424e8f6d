"""LHD's hit densities by class and age, learnt from the ages at which past stays ended.

The paper coarsens ages by a tuned step, and learns every million requests. Here bins widen with
age, and lessons come sooner at first, so that a short trace needs no tuning and learns too. Stays
that are still running count as time spent, since early on only the short ones have ended.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.tape import as_index
from cachebench.support.arrays import Floats
from cachebench.support.compiled import float_bits, inline

_OCTAVES, _BIN_BITS = 40, 2  # Four bins to each doubling of age.
_BINS = _OCTAVES << _BIN_BITS
_FIRST_INTERVAL, _LAST_INTERVAL = 2**8, 2**20
_DECAY = 0.9  # Over the longest interval.
_PRIOR_STAYS = 32  # Each hits after as long again as its age: with no evidence, LHD is LRU.
_EXPLORER_PATIENCE = 100  # Requests, for each item held.

NEVER_HIT, EXPLORER = 0, _OCTAVES


class Densities(NamedTuple):
    hits: Floats
    ends: Floats
    """Stays that ended in a hit or an eviction."""
    running: Floats
    """Stays that have not ended, noted just before a lesson."""
    density: Floats
    edges: Floats
    """The age at which each bin starts."""


def make_densities() -> Densities:
    octave, step = np.divmod(np.arange(_BINS + 1), 1 << _BIN_BITS)
    hits, ends, running, density = np.zeros((4, EXPLORER + 1, _BINS))
    return Densities(hits, ends, running, density, 2.0**octave * (1 + step / (1 << _BIN_BITS)))


@inline
def class_of(hit_ages: int) -> int:
    """The class of an item whose ages at its last two hits add up to `hit_ages`."""
    return 1 + (_bin_of(hit_ages) >> _BIN_BITS)


@inline
def density_at(densities: Densities, group: int, age: int) -> float:
    density: float = densities.density[group, _bin_of(age)]
    return density


@inline
def note_end(densities: Densities, group: int, age: int, hit: bool) -> None:
    densities.hits[group, _bin_of(age)] += hit
    densities.ends[group, _bin_of(age)] += 1


@inline
def note_running(densities: Densities, group: int, age: int) -> None:
    densities.running[group, _bin_of(age)] += 1


@inline
def relearn(densities: Densities, now: int, held: int) -> int:
    """Set each density to the hits to come over the time to stay. Return when to learn again."""
    interval = min(max(now // 16, _FIRST_INTERVAL), _LAST_INTERVAL)
    decay, edges = _DECAY ** (interval / _LAST_INTERVAL), densities.edges
    for group in range(EXPLORER):
        hits, stays, time = float(_PRIOR_STAYS), 0.0, 0.0
        for age in range(_BINS - 1, -1, -1):
            hits += densities.hits[group, age]
            stays += densities.ends[group, age] + densities.running[group, age]
            time += stays * (edges[age + 1] - edges[age])
            densities.density[group, age] = hits / (time + _PRIOR_STAYS * edges[age])
            densities.hits[group, age] *= decay
            densities.ends[group, age] *= decay
            densities.running[group, age] = 0
    for age in range(_BINS):
        densities.density[EXPLORER, age] = np.inf if edges[age] < _EXPLORER_PATIENCE * held else 0.0
    return now + interval


@inline
def _bin_of(age: int) -> int:
    """The exponent and the first bits of an age of 1 or more."""
    return as_index((float_bits(float(age)) >> 52 - _BIN_BITS) - (1023 << _BIN_BITS))
