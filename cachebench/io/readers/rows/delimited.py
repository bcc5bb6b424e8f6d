"""Cuts the rows of a CSV or TSV file into cells (RFC 4180, and what people make of it)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cachebench.io.readers.bytes.decoding import MAX_LINE_BYTES, Block
from cachebench.io.readers.rows.table import Handling, Remark, RowBatch
from cachebench.io.readers.scanning.bytewise import (
    NEWLINE,
    QUOTE,
    TAB,
    Bytes,
    are_same,
    byte_at,
    find_either,
    is_blank,
    padded,
    trim_blanks,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, kernel

_SOUND, _BLANK, _UNFINISHED, _COMMENT, _HEADER = range(5)
_BAD_QUOTE, _TOO_SHORT, _TOO_WIDE, _MANY_LINES = range(5, 9)
_HASH = ord("#")
_FEWEST_SWALLOWED = 4

_QUOTING = 'Put a cell that holds the delimiter or a quote in quotes, and write that quote as "".'
_REMARKS = {
    _COMMENT: ("a comment", Handling.UNWANTED, ""),
    _HEADER: ("the header again", Handling.UNWANTED, ""),
    _BAD_QUOTE: ("a quote that is not closed", Handling.BAD, _QUOTING),
    _TOO_SHORT: ("fewer fields than the log names", Handling.BAD, "Check that the log is whole."),
    _TOO_WIDE: (
        "more cells than there are columns",
        Handling.ODD,
        f"The rest were ignored. {_QUOTING}",
    ),
    _MANY_LINES: (
        "a quoted cell that holds whole rows",
        Handling.ODD,
        "Those rows were not read. Check for a stray quote.",
    ),
}


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int
    header: str = ""
    has_quotes: bool = True
    is_log: bool = False
    """In a log, a line that begins with # is a directive and a short row is cut off. In other
    tables such a line is a comment only if it has not `width` cells, and rows may be ragged."""


def split_rows(
    blocks: Iterator[Block], dialect: Dialect, wanted: Mapping[str, int]
) -> Iterator[RowBatch]:
    """The cells at the `wanted` positions. Those without quotes are trimmed of blanks."""
    rest = None
    for block in blocks:
        if rest:
            block = Block(rest.text + block.text, rest.first_line)
        rows, rest = _split_block(block, dialect, wanted, is_last=False)
        yield rows
    if rest:
        yield _split_block(rest, dialect, wanted, is_last=True)[0]


def _split_block(
    block: Block, dialect: Dialect, wanted: Mapping[str, int], is_last: bool
) -> tuple[RowBatch, Block | None]:
    """The rows of a block, and its end if that lies within a quoted cell."""
    positions = sorted(set(wanted.values()))
    slot_of = np.full(dialect.width, -1)
    slot_of[positions] = np.arange(len(positions))
    start, end = np.empty((2, len(positions), block.line_count), np.int64)
    line, state = np.empty((2, block.line_count), np.int64)
    header = dialect.header.encode() if dialect.width > 1 else b""
    count, consumed, lines = _split(
        *(block.data, len(block.text), is_last, ord(dialect.delimiter), dialect.has_quotes),
        *(dialect.is_log, padded(header), len(header)),
        *(slot_of, start, end, line, state),
    )
    cells = [Cells(block.data, s[:count], e[:count]) for s, e in zip(start, end, strict=True)]
    if dialect.has_quotes and b'"' in block.text:
        for column in cells:
            _undouble_quotes(column.data, column.start, column.end)
    state = state[:count]
    remarks = (
        [Remark(state == kind, *said) for kind, said in _REMARKS.items()] if state.any() else []
    )
    columns = {name: cells[slot_of[position]] for name, position in wanted.items()}
    rest = Block(block.text[consumed:], block.first_line + lines)
    return RowBatch(
        line[:count] + block.first_line, columns, remarks, block
    ), rest if rest.text else None


@kernel
def _split(
    data: Bytes,
    length: int,
    is_last: bool,
    delimiter: int,
    has_quotes: bool,
    is_log: bool,
    header: Bytes,
    header_length: int,
    slot_of: Integers,
    start: Integers,
    end: Integers,
    line: Integers,
    state: Integers,
) -> tuple[int, int, int]:
    """Return how many rows were found, and how many bytes and lines they took."""
    at = row = lines = 0
    while at < length:
        newline, cells, extra_lines, found = _split_row(
            data, at, length, delimiter, has_quotes, slot_of, start, end, row
        )
        if found == _UNFINISHED and not is_last and length - at < MAX_LINE_BYTES:
            break
        if found in (_UNFINISHED, _BAD_QUOTE):
            newline, cells, extra_lines, found = _split_row(
                data, at, length, delimiter, False, slot_of, start, end, row
            )
            # Many programs write tab-separated text with no thought for quotes.
            found = found if delimiter == TAB else _BAD_QUOTE
        if is_log and (byte_at(data, at) == _HASH or (found == _SOUND and cells < len(slot_of))):
            found = _BLANK if byte_at(data, at) == _HASH else _TOO_SHORT
        elif byte_at(data, at) == _HASH and cells != len(slot_of) > 1:
            found = _COMMENT
        elif _is_line(data, at, newline, header, header_length):
            found = _HEADER
        if found != _BLANK:
            line[row], state[row] = lines, found
            row += 1
        at, lines = newline + 1, lines + 1 + extra_lines
    return row, at, lines


@inline
def _split_row(
    data: Bytes,
    at: int,
    length: int,
    delimiter: int,
    has_quotes: bool,
    slot_of: Integers,
    start: Integers,
    end: Integers,
    row: int,
) -> tuple[int, int, int, int]:
    """Return where the row ends, its cells, the newlines within them, and its state."""
    width, cells, filled, newlines, delimiters = len(slot_of), 0, 0, 0, 0
    while True:
        first = _skip_padding(data, at, delimiter)
        if has_quotes and byte_at(data, first) == QUOTE:
            first += 1
            last, inner_lines = _closing_quote(data, first, length)
            if last == length:
                return at, cells, 0, _UNFINISHED
            at = _skip_padding(data, last + 1, delimiter)
            if byte_at(data, at) not in (delimiter, NEWLINE):
                return at, cells, 0, _BAD_QUOTE
            if inner_lines:
                newlines += inner_lines
                delimiters += _count(data, first, last, delimiter)
        else:
            at = find_either(data, first, length, delimiter, NEWLINE)
            last = trim_blanks(data, first, at)
        if cells < width and slot_of[cells] >= 0:
            start[slot_of[cells], row], end[slot_of[cells], row] = first, last
        cells += 1
        filled = cells if first < last else filled
        if byte_at(data, at) == NEWLINE:
            break
        at += 1
    for missing in range(cells, width):
        if slot_of[missing] >= 0:
            start[slot_of[missing], row] = end[slot_of[missing], row] = at
    if newlines >= _FEWEST_SWALLOWED and abs(delimiters / newlines - (width - 1)) <= width / 3:
        return at, cells, 0, _BAD_QUOTE  # Two stray quotes, with rows between them.
    if newlines and delimiters >= max(width - 1, 1):
        return at, cells, newlines, _MANY_LINES
    return at, cells, newlines, _TOO_WIDE if filled > width else _SOUND if filled else _BLANK


@inline
def _skip_padding(data: Bytes, at: int, delimiter: int) -> int:
    while is_blank(byte_at(data, at)) and byte_at(data, at) != delimiter:
        at += 1
    return at


@inline
def _closing_quote(data: Bytes, at: int, length: int) -> tuple[int, int]:
    """The first quote that is not doubled, or `length`; and the newlines before it."""
    newlines = 0
    while True:
        at = find_either(data, at, length, QUOTE, NEWLINE)
        if at == length or (byte_at(data, at) == QUOTE and byte_at(data, at + 1) != QUOTE):
            return at, newlines
        newlines += byte_at(data, at) == NEWLINE
        at += 1 if byte_at(data, at) == NEWLINE else 2


@inline
def _count(data: Bytes, first: int, last: int, byte: int) -> int:
    count = 0
    for at in range(first, last):
        count += byte_at(data, at) == byte
    return count


@inline
def _is_line(data: Bytes, at: int, newline: int, text: Bytes, length: int) -> bool:
    is_possible = 0 < length <= newline - at and are_same(data, at, text, 0, length)
    return is_possible and trim_blanks(data, at + length, newline) == at + length


@kernel
def _undouble_quotes(data: Bytes, start: Integers, end: Integers) -> None:
    for row in range(len(start)):
        if start[row] > 0 and byte_at(data, start[row] - 1) == QUOTE:
            at = to = find_either(data, start[row], end[row], QUOTE, QUOTE)
            while at < end[row]:
                data[to] = data[at]
                at += 2 if byte_at(data, at) == QUOTE else 1
                to += 1
            end[row] = to
