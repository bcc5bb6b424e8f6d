"""What byte scanners share: they look at eight bytes at a time.

So every buffer that they are given ends in `PADDING` spare bytes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.support.compiled import inline, trailing_zeros, word_at

Bytes = NDArray[np.uint8]

PADDING = 16
TAB, NEWLINE, RETURN, SPACE, QUOTE, BACKSLASH = b'\t\n\r "\\'
PLUS, COMMA, MINUS, DOT, ZERO, COLON = b"+,-.0:"
OPEN_BRACKET, CLOSE_BRACKET = b"[]"
LOWER_CASE = 0x20
_LETTER_A, _LETTER_Z = b"az"
EACH_BYTE = 0x0101010101010101
_TOP_BITS = 0x80 * EACH_BYTE - 2**64


def padded(text: bytes) -> Bytes:
    """A writable copy of `text` that scanners may be given."""
    data = np.empty(len(text) + PADDING, np.uint8)
    data[: len(text)] = np.frombuffer(text, np.uint8)
    data[len(text) :] = 0
    return data


@inline
def byte_at(data: Bytes, at: Any) -> int:
    """`data[at]` as a signed integer, without the test for a negative index."""
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@inline
def short_word_at(data: Bytes, at: Any, length: Any) -> int:
    """`word_at`, with only its first `length` bytes."""
    word = word_at(data, at)
    return word if length >= 8 else int(word & ((1 << 8 * length) - 1))


@inline
def find_either(data: Bytes, at: int, end: int, one: int, other: int) -> int:
    """Where `one` or `other` first stands from `at` on, or else `end`."""
    while at < end:
        word = word_at(data, at)
        found = _zero_bytes(word ^ one * EACH_BYTE) | _zero_bytes(word ^ other * EACH_BYTE)
        if found:
            return min(at + (trailing_zeros(found) >> 3), end)
        at += 8
    return end


@inline
def _zero_bytes(word: int) -> int:
    """Sets the top bit of the lowest byte that is zero, and of no byte below it."""
    borrowed = np.uint64(np.int64(word)) - np.uint64(EACH_BYTE)  # Only unsigned words may wrap.
    return int(np.int64(borrowed)) & ~word & _TOP_BITS


@inline
def are_same(data: Bytes, at: Any, other: Bytes, other_at: Any, length: Any) -> bool:
    """Whether the `length` bytes from `data[at]` are those from `other[other_at]`."""
    for done in range(0, length, 8):
        word = short_word_at(data, at + done, length - done)
        if word != short_word_at(other, other_at + done, length - done):
            return False
    return True


@inline
def is_letter(byte: int) -> bool:
    return _LETTER_A <= byte | LOWER_CASE <= _LETTER_Z


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def is_blank(byte: int) -> bool:
    return byte in (SPACE, TAB, RETURN)


@inline
def skip_blanks(data: Bytes, at: int, end: int) -> int:
    while at < end and is_blank(byte_at(data, at)):
        at += 1
    return at


@inline
def trim_blanks(data: Bytes, start: int, end: int) -> int:
    """`end`, moved back over blanks."""
    while end > start and is_blank(byte_at(data, end - 1)):
        end -= 1
    return end
