"""LHD's hit densities by class and age, learnt from the ages at which past stays ended.

The paper coarsens ages by a tuned step, and learns every million requests. Here bins widen with
age, and updates come sooner at first, so that a short trace needs no tuning and learns too. Stays
that are still running count as time spent, since early on only the short ones have ended.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import float_bits, inline, leading_zeros

_OCTAVES, _BIN_BITS = 40, 2  # Four bins to each doubling of age.
_BINS = _OCTAVES << _BIN_BITS
_FIRST_INTERVAL, _LAST_INTERVAL = 2**8, 2**20
_DECAY = 0.9  # Over the longest interval.
_PRIOR_STAYS = 32  # Each hits after as long again as its age: with no evidence, LHD is LRU.
_EXPLORER_PATIENCE = 100  # Requests, for each item held.
_BATCH = 256

# A class is named by where its bins start in a table.
NEVER_HIT, EXPLORER = 0, _OCTAVES * _BINS
_CELLS = EXPLORER + _BINS
_EVICTED, _HIT, _RUNNING = 0, _CELLS, 2 * _CELLS


class Densities(NamedTuple):
    tallies: Integers
    """Three tables of the stays since the last update: evicted, hit, and still running."""
    noted: Integers
    """A count, and that many places among the tallies to add to. They are quicker in a batch."""
    hits: Floats
    ends: Floats
    """Stays that ended in a hit or an eviction."""
    density: Floats
    edges: Floats
    """The age at which each bin starts."""


def make_densities() -> Densities:
    octave, step = np.divmod(np.arange(_BINS + 1), 1 << _BIN_BITS)
    hits, ends, density = np.zeros((3, _CELLS))
    edges = 2.0**octave * (1 + step / (1 << _BIN_BITS))
    tallies, noted = np.zeros(3 * _CELLS, np.int64), np.zeros(1 + _BATCH, np.int64)
    return Densities(tallies, noted, hits, ends, density, edges)


@inline
def class_of(hit_ages: int) -> int:
    """The class of an item whose ages at its last two hits add up to `hit_ages`."""
    return (64 - leading_zeros(hit_ages)) * _BINS


@inline
def density_at(densities: Densities, group: int, age: float) -> float:
    density: float = densities.density[_cell_of(group, age)]
    return density


@inline
def note_end(densities: Densities, group: int, age: float, hit: bool) -> None:
    count = densities.noted[0] = as_index(densities.noted[0] + 1)
    densities.noted[count] = (_HIT if hit else _EVICTED) + _cell_of(group, age)
    if count == _BATCH:
        _tally(densities)


@inline
def note_running(densities: Densities, group: int, age: float) -> None:
    densities.tallies[_RUNNING + _cell_of(group, age)] += 1


@inline
def relearn(densities: Densities, now: int, held: int) -> int:
    """Set each density to the hits to come over the time to stay. Return when to learn again."""
    interval = min(max(now // 16, _FIRST_INTERVAL), _LAST_INTERVAL)
    decay, edges = _DECAY ** (interval / _LAST_INTERVAL), densities.edges
    tallies = densities.tallies
    _tally(densities)
    for group in range(0, EXPLORER, _BINS):
        hits, stays, time = float(_PRIOR_STAYS), 0.0, 0.0
        for age in range(_BINS - 1, -1, -1):
            cell = as_index(group + age)
            hit = densities.hits[cell] + tallies[_HIT + cell]
            ended = densities.ends[cell] + (tallies[_HIT + cell] + tallies[_EVICTED + cell])
            hits += hit
            stays += ended + tallies[_RUNNING + cell]
            time += stays * (edges[age + 1] - edges[age])
            densities.density[cell] = hits / (time + _PRIOR_STAYS * edges[age])
            densities.hits[cell], densities.ends[cell] = hit * decay, ended * decay
            tallies[_HIT + cell] = tallies[_EVICTED + cell] = tallies[_RUNNING + cell] = 0
    for age in range(_BINS):
        is_patient = edges[age] < _EXPLORER_PATIENCE * held
        densities.density[EXPLORER + age] = np.inf if is_patient else 0.0
    return now + interval


@inline
def _tally(densities: Densities) -> None:
    for place in range(1, densities.noted[0] + 1):
        densities.tallies[as_index(densities.noted[as_index(place)])] += 1
    densities.noted[0] = 0


@inline
def _cell_of(group: int, age: float) -> int:
    """The bin of an age of 1 or more is its exponent and its first bits."""
    return as_index(as_index(group) + (float_bits(age) >> 52 - _BIN_BITS) - (1023 << _BIN_BITS))
