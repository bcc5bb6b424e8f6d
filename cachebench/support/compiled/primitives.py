"""Operations that are one machine instruction in a kernel. Here is what each means, in Python.

`instructions.py` has the instructions. A word is a signed integer of 64 bits.
"""

import math
import struct
from fractions import Fraction
from typing import Any

_ALL_BITS = 2**64 - 1


def prefetch_row(array: Any, row: Any) -> None:
    """Ask the processor to start loading `array[row]`. Any row is safe, even out of range."""


def wrapped(number: Any) -> int:
    """The low 64 bits of a shifted number as a word, since Python's integers grow instead.

    It cannot make a signed sum or product wrap, which the compiler rules out: use `np.uint64`.
    """
    return (int(number) + 2**63 & _ALL_BITS) - 2**63


def float_bits(value: float) -> int:
    """The bits of a float64, which order non-negative values as the values themselves do."""
    return int.from_bytes(struct.pack("<d", value), "little", signed=True)


def count_ones(word: Any) -> int:
    return (int(word) & _ALL_BITS).bit_count()


def leading_zeros(word: Any) -> int:
    return 64 - (int(word) & _ALL_BITS).bit_length()


def trailing_zeros(word: Any) -> int:
    bits = int(word) | 2**64
    return (bits & -bits).bit_length() - 1


def word_at(data: Any, at: Any) -> int:
    """The eight bytes from `data[at]` as a word, the first of them lowest."""
    return int.from_bytes(data[at : at + 8].tobytes()[:8], "little", signed=True)


def multiply_add(left: float, right: float, addend: float) -> float:
    """`left * right + addend`, rounded once."""
    rounded_twice = float(left) * float(right) + float(addend)
    if not math.isfinite(rounded_twice):
        return rounded_twice
    return float(Fraction(float(left)) * Fraction(float(right)) + Fraction(float(addend)))
