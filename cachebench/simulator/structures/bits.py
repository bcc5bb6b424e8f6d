"""Sets of small integers, a bit each."""

import numpy as np

from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, leading_zeros, wrapped


def make_bit_tree(limit: int) -> tuple[Integers, Integers]:
    """An empty set of the integers below `limit`: its words, and where each level of them starts.

    The first level has a bit for each integer. Each further one has a bit for each word of the
    level before, set while that word is not 0.
    """
    lengths = [limit // 64 + 1]
    while lengths[-1] > 1:
        lengths.append(-(-lengths[-1] // 64))
    return np.zeros(sum(lengths), np.int64), np.cumsum([0, *lengths[:-1]], dtype=np.int64)


@inline
def contains(words: Integers, number: int) -> bool:
    return bool(words[number >> 6] >> (number & 63) & 1)


@inline
def add(words: Integers, levels: Integers, number: int) -> None:
    for level in range(len(levels)):
        words[levels[level] + (number >> 6)] |= wrapped(1 << (number & 63))
        number >>= 6


@inline
def discard(words: Integers, levels: Integers, number: int) -> None:
    is_empty = 1
    for level in range(len(levels)):
        word = levels[level] + (number >> 6)
        words[word] &= wrapped(~(is_empty << (number & 63)))
        is_empty = int(words[word] == 0)
        number >>= 6


@inline
def highest(words: Integers, levels: Integers) -> int:
    """The largest member of a set that is not empty."""
    number = 0
    for level in range(len(levels) - 1, -1, -1):
        number = (number << 6) + 63 - leading_zeros(words[levels[level] + number])
    return number


@inline
def highest_below(words: Integers, levels: Integers, number: int) -> int:
    """The largest member that is less than `number`, or -1."""
    for level in range(len(levels)):
        lower = words[levels[level] + (number >> 6)] & wrapped(~(-1 << (number & 63)))
        number >>= 6
        if lower:
            number = (number << 6) + 63 - leading_zeros(lower)
            for below in range(level - 1, -1, -1):
                number = (number << 6) + 63 - leading_zeros(words[levels[below] + number])
            return number
    return -1
