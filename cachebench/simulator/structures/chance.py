"""Random numbers for kernels. They depend on the seed alone, whichever thread draws them."""

import numpy as np

from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline

_GOLDEN = np.uint64(0x1E3779B97F4A7C15)
_HALF_BITS = np.uint64(32)
_HALF = 2**32 - 1


def make_dice(seed: int) -> Integers:
    return np.random.default_rng(seed).integers(2**63, size=1)


@inline
def scramble(number: int) -> int:
    """64 bits that each depend on all of `number`."""
    # Unsigned, since the compiler assumes that signed products never wrap around.
    bits = np.uint64(np.int64(number))
    bits = (bits ^ bits >> _HALF_BITS) * _GOLDEN
    bits = (bits ^ bits >> _HALF_BITS) * _GOLDEN
    return int(np.int64(bits ^ bits >> _HALF_BITS))


@inline
def roll(dice: Integers, sides: int) -> int:
    """A number from 0 to `sides` - 1, for fewer than 2^31 sides."""
    dice[0] = np.int64(np.uint64(dice[0]) + _GOLDEN)
    return (scramble(dice[0]) >> 32 & _HALF) * int(sides) >> 32
