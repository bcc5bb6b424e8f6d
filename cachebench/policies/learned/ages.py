"""Ages, counted in requests, and the bins that divide them: one lane each, an octave wide."""

import numpy as np

from cachebench.support.compiled import float_bits, inline
from cachebench.support.compiled.lanes import WIDTH

_BITS_OF_ONE = 1023 << 52

EDGES = (2.0 ** np.arange(1, WIDTH + 2) - 2).astype(np.float32)
WIDTHS = np.diff(EDGES)
NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inline
def octaves(number: float) -> float:
    """log₂, exact at powers of two and straight between them: quick, and the same everywhere."""
    return (float_bits(np.float64(number)) - _BITS_OF_ONE) * 2.0**-52


@inline
def position(age: float) -> float:
    """The number of the bin that holds `age`, plus the share of that bin that has gone by."""
    return min(octaves(age + 2.0) - 1.0, WIDTH - 1.0)


@inline
def age_at(place: float) -> float:
    """The inverse of `position`."""
    age: float = EDGES[int(place)] + (place - int(place)) * WIDTHS[int(place)]
    return age
