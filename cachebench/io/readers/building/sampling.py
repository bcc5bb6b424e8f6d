"""Which keys a sample keeps. Samples must be the same for ever, so this hash may never change."""

import numpy as np

from cachebench.io.readers.scanning.bytewise import Bytes, short_word_at
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel

# Unsigned, since the compiler assumes that signed products never wrap around.
_GOLDEN, _STIR = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x2545F4914F6CDD1D)
_IS_LONG, _DRAWN_BITS = np.uint64(2**63), np.uint64(2**53 - 1)


def is_sampled(keys: Cells, rate: float) -> Flags:
    """Whether each key is in the sample. A smaller sample is part of every larger one."""
    kept = np.empty(len(keys), np.bool_)
    _sample(keys.data, keys.start, keys.end, int(rate * 2**53), kept)
    return kept


@kernel
def _sample(data: Bytes, start: Integers, end: Integers, threshold: int, kept: Flags) -> None:
    for row in range(len(start)):
        length = int(end[row] - start[row])
        if length < 8:
            state = np.uint64(short_word_at(data, start[row], length) | length << 56)
        else:
            state = _IS_LONG
            for at in range(start[row], end[row], 8):
                word = np.int64(short_word_at(data, at, int(end[row]) - at))
                state = _mix(state ^ np.uint64(word))
            state |= _IS_LONG
        kept[row] = np.int64(_mix(_mix(state) + _STIR) & _DRAWN_BITS) < threshold


@inline
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ word >> np.uint64(32)) * _GOLDEN
    word = (word ^ word >> np.uint64(29)) * _STIR
    return word ^ word >> np.uint64(32)
