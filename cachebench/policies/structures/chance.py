"""Random numbers for kernels. They depend on the seed alone, whichever thread draws them."""

import numpy as np

from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, wrapped

_GOLDEN = 0x1E3779B97F4A7C15
_HALF = 2**32 - 1


def make_dice(seed: int) -> Integers:
    return np.random.default_rng(seed).integers(2**63, size=1)


@inline
def scramble(number: int) -> int:
    """64 bits that each depend on all of `number`. The products wrap around."""
    number = wrapped(number)
    number = wrapped((number ^ (number >> 32 & _HALF)) * _GOLDEN)
    number = wrapped((number ^ (number >> 32 & _HALF)) * _GOLDEN)
    return number ^ (number >> 32 & _HALF)


@inline
def roll(dice: Integers, sides: int) -> int:
    """A number from 0 to `sides` - 1, for fewer than 2^31 sides."""
    dice[0] = wrapped(int(dice[0]) + _GOLDEN)
    return (scramble(dice[0]) >> 32 & _HALF) * sides >> 32
