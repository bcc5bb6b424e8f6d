"""Ages, counted in requests, and the bins that divide them: one for each lane.

Bins are of nearly equal width up to an age of one unit, and grow by a constant factor after it.
"""

from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.compiled import float_bits, inline
from cachebench.support.compiled.lanes import WIDTH, Singles

_BITS_OF_ONE = 1023 << 52


class Bins(NamedTuple):
    edges: Singles
    """In units, as are the widths."""
    widths: Singles
    per_octave: float
    per_request: Floats
    """The units of age that each request adds."""


def make_bins(per_octave: int, unit: float) -> Bins:
    whole, part = np.divmod(np.arange(WIDTH + 1), per_octave)
    edges = (2.0**whole * (1 + part / per_octave) - 1).astype(np.float32)
    return Bins(edges, np.diff(edges), float(per_octave), np.array([1 / unit]))


@inline
def octaves(number: float) -> float:
    """log₂, exact at powers of two and straight between them: quick, and the same everywhere."""
    return (float_bits(np.float64(number)) - _BITS_OF_ONE) * 2.0**-52


@inline
def in_units(bins: Bins, age: float) -> float:
    units: float = age * bins.per_request[0]
    return units


@inline
def position(bins: Bins, age: float) -> float:
    """The number of the bin that holds `age`, plus the share of that bin that has gone by."""
    return min(bins.per_octave * octaves(in_units(bins, age) + 1.0), WIDTH - 1.0)


@inline
def age_at(bins: Bins, place: float) -> float:
    """The inverse of `position`."""
    whole = int(place)
    age: float = (bins.edges[whole] + (place - whole) * bins.widths[whole]) / bins.per_request[0]
    return age
