"""JSON values as the text that they stand for."""

import numpy as np

from cachebench.io.readers.scanning.bytewise import BACKSLASH, Bytes, byte_at, find_either
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, kernel

_LETTER_U = ord("u")
_ESCAPED = np.full(256, -1)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
HEX = np.full(256, -(1 << 16))
HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


def as_text(values: Cells, may_have_escapes: bool) -> Cells:
    """Strings lose their quotes and escapes, and null is empty. All else stays as it is written."""
    is_string = values.starts_with('"')
    text = Cells(values.data, values.start + is_string, values.end - is_string)
    text = text if is_string.all() else text.emptied(values.without("null").is_empty)
    if may_have_escapes:
        text = Cells(text.data.copy(), text.start, text.end)
        _unescape(text.data, text.start, text.end)
    return text


@kernel
def _unescape(data: Bytes, start: Integers, end: Integers) -> None:
    """In place. What is no valid escape, such as half a surrogate pair, is kept as written."""
    for row in range(len(start)):
        at = to = find_either(data, start[row], end[row], BACKSLASH, BACKSLASH)
        while at < end[row]:
            after, code = _read_escape(data, at, end[row])
            if code < 0:
                data[to] = data[at]
                at, to = at + 1, to + 1
            else:
                at, to = after, _write_utf8(data, to, code)
        end[row] = to


@inline
def _read_escape(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where the escape at `at` ends, and its code point, which is negative if there is none."""
    if byte_at(data, at) != BACKSLASH or at + 1 == end:
        return at, -1
    if byte_at(data, at + 1) != _LETTER_U:
        return at + 2, _ESCAPED[byte_at(data, at + 1)]
    high = _code_unit(data, at, end)
    if not 0xD800 <= high < 0xE000:
        return at + 6, high
    low = _code_unit(data, at + 6, end)
    is_pair = high < 0xDC00 <= low < 0xE000
    return at + 12, 0x10000 + ((high - 0xD800) << 10) + low - 0xDC00 if is_pair else -1


@inline
def _code_unit(data: Bytes, at: int, end: int) -> int:
    if at + 6 > end or byte_at(data, at) != BACKSLASH or byte_at(data, at + 1) != _LETTER_U:
        return -1
    unit = 0
    for digit in range(at + 2, at + 6):
        unit = unit * 16 + HEX[byte_at(data, digit)]
    return unit


@inline
def _write_utf8(data: Bytes, to: int, code: int) -> int:
    more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    data[to] = (0xFF80 >> more & 0xFF if more else 0) | code >> 6 * more
    for byte in range(1, more + 1):
        data[to + byte] = 0x80 | code >> 6 * (more - byte) & 0x3F
    return to + more + 1
