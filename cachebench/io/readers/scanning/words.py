"""Lines whose fields are set apart by blanks, as in most logs."""

import numpy as np

from cachebench.io.readers.scanning.bytewise import (
    BACKSLASH,
    CLOSE_BRACKET,
    COLON,
    COMMA,
    OPEN_BRACKET,
    QUOTE,
    SPACE,
    TAB,
    Bytes,
    byte_at,
    find_either,
    is_blank,
    skip_blanks,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, kernel

PLAIN, BRACKETED, LOOSE = range(3)
_EQUALS = ord("=")


def split_words(lines: Cells, count: int, style: int = BRACKETED) -> tuple[list[Cells], Cells]:
    """The first `count` words of each line, and the rest. Words that a line lacks are empty.

    Text in "quotes" is one word without them, and so is text in [brackets] unless the style is
    PLAIN. If it is LOOSE, then `name="a b"` and nginx's lists `a, b` and `a : b` are one word too.
    Escapes stay as they were logged.
    """
    start, end = np.empty((2, count + 1, len(lines)), np.int64)
    _split(lines.data, lines.start, lines.end, style, start, end)
    *words, rest = (Cells(lines.data, *span) for span in zip(start, end, strict=True))
    return words, rest


def all_words(lines: Cells) -> tuple[Cells, Integers]:
    """Every word of every line, and the row that each is from."""
    start, end, row = np.empty((3, int((lines.end - lines.start + 1).sum()) // 2), np.int64)
    count = _split_all(lines.data, lines.start, lines.end, start, end, row)
    return Cells(lines.data, start[:count], end[:count]), row[:count]


@kernel
def _split(
    data: Bytes, first: Integers, last: Integers, style: int, start: Integers, end: Integers
) -> None:
    count = len(start) - 1
    for row in range(len(first)):
        at = skip_blanks(data, first[row], last[row])
        for word in range(count):
            start[word, row], end[word, row], at = _next_word(data, at, last[row], style)
        start[count, row], end[count, row] = at, last[row]


@kernel
def _split_all(
    data: Bytes, first: Integers, last: Integers, start: Integers, end: Integers, of_row: Integers
) -> int:
    count = 0
    for row in range(len(first)):
        at = first[row]
        while at < last[row]:
            start[count], end[count], at = _next_word(data, at, last[row], PLAIN)
            of_row[count] = row
            count += 1
    return count


@inline
def _next_word(data: Bytes, at: int, stop: int, style: int) -> tuple[int, int, int]:
    """The start and end of the word at `at`, and the start of the next."""
    byte = byte_at(data, at)
    if at < stop and (byte == QUOTE or (style != PLAIN and byte == OPEN_BRACKET)):
        end = _closing(data, at + 1, stop, QUOTE if byte == QUOTE else CLOSE_BRACKET)
        return at + 1, end, skip_blanks(data, min(end + 1, stop), stop)
    end = find_either(data, at, stop, SPACE, TAB)
    if style == LOOSE:
        end = _loose_end(data, at, end, stop)
    return at, end, skip_blanks(data, end, stop)


@inline
def _loose_end(data: Bytes, at: int, end: int, stop: int) -> int:
    quote = find_either(data, at, end, QUOTE, QUOTE)
    if quote < end and byte_at(data, quote - 1) == _EQUALS:
        return min(_closing(data, quote + 1, stop, QUOTE) + 1, stop)
    while continues_list(data, end, stop):
        end = find_either(data, end + 1, stop, SPACE, TAB)
    return end


@inline
def continues_list(data: Bytes, space: int, stop: int) -> bool:
    """Whether the space stands within `a, b` or `a : b`."""
    if not 1 < space < stop - 1:
        return False
    before, after = byte_at(data, space - 1), byte_at(data, space + 1)
    if before == COLON:
        return byte_at(data, space - 2) == SPACE
    is_item = after not in (QUOTE, OPEN_BRACKET)
    return (before == COMMA and is_item) or (after == COLON and byte_at(data, space + 2) == SPACE)


@inline
def _closing(data: Bytes, at: int, stop: int, mark: int) -> int:
    """The first `mark` that is not escaped and that ends a word."""
    while True:
        at = find_either(data, at, stop, mark, BACKSLASH)
        if at == stop:
            return stop
        if byte_at(data, at) == BACKSLASH:
            at += 1
        elif at + 1 == stop or is_blank(byte_at(data, at + 1)):
            return at
        at += 1
