"""A column of text as stretches of one buffer, so that cutting up a line copies nothing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.scanning.bytewise import (
    BACKSLASH,
    LOWER_CASE,
    MINUS,
    PADDING,
    ZERO,
    Bytes,
    are_same,
    byte_at,
    find_either,
    is_digit,
    is_letter,
    padded,
    short_word_at,
)
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl

_WIDEST_INTEGER = 20


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell `i` is the UTF-8 text `data[start[i]:end[i]]`. A missing value is an empty cell."""

    data: Bytes
    start: Integers
    end: Integers

    @classmethod
    def of_text(cls, text: pl.Series) -> Cells:
        length = text.str.len_bytes().fill_null(0).to_numpy().astype(np.int64)
        end = np.cumsum(length)
        return cls(padded(text.str.join("").cast(pl.Binary).item()), end - length, end)

    @classmethod
    def of_strings(cls, strings: Iterable[str]) -> Cells:
        """For a few strings, such as names."""
        texts = [text.encode(errors="surrogateescape") for text in strings]
        length = np.array([len(text) for text in texts], np.int64)
        end = np.cumsum(length)
        return cls(padded(b"".join(texts)), end - length, end)

    @classmethod
    def of_integers(cls, values: NDArray[np.int64] | NDArray[np.uint64]) -> Cells:
        data = np.empty(len(values) * _WIDEST_INTEGER + PADDING, np.uint8)
        end = np.arange(1, len(values) + 1) * _WIDEST_INTEGER
        start = end.copy()
        _spell(np.abs(values).view(np.uint64), values < 0, data, start)
        return cls(data, start, end)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Cells:
        return Cells(self.data, self.start[rows], self.end[rows])

    @property
    def length(self) -> Integers:
        return self.end - self.start

    @property
    def is_empty(self) -> Flags:
        return self.start >= self.end

    def text(self, row: int) -> str:
        return self.data[self.start[row] : self.end[row]].tobytes().decode(errors="replace")

    def texts(self) -> list[str]:
        """For a few cells."""
        return [self.text(row) for row in range(len(self))]

    def to_polars(self) -> pl.Series:
        spans = pl.DataFrame({"start": self.start, "length": self.length})
        cut = pl.lit(self.data.tobytes()).bin.slice(pl.col("start"), pl.col("length"))
        return spans.select(cut.cast(pl.String)).to_series()

    def emptied(self, rows: Flags) -> Cells:
        return Cells(self.data, self.start, np.where(rows, self.start, self.end))

    def without(self, placeholder: str) -> Cells:
        is_possible = (self.length == len(placeholder.encode())).any()
        return self.emptied(self.is_in([placeholder])) if is_possible else self

    def or_else(self, other: Cells) -> Cells:
        """Empty cells filled from `other`, which has the same buffer."""
        start = np.where(self.is_empty, other.start, self.start)
        return Cells(self.data, start, np.where(self.is_empty, other.end, self.end))

    def lowered(self) -> Cells:
        """With A to Z in lower case."""
        data = self.data.copy()
        _lower(data, self.start, self.end)
        return Cells(data, self.start, self.end)

    def removeprefix(self, prefix: str) -> Cells:
        cut = len(prefix.encode()) * self.starts_with(prefix)
        return Cells(self.data, self.start + cut, self.end)

    def removesuffix(self, suffix: str) -> Cells:
        return Cells(self.data, self.start, self.end - len(suffix) * self.ends_with(suffix))

    def starts_with(self, prefix: str) -> Flags:
        if len(prefix.encode()) == 1:  # Calling a kernel would take longer.
            return self._has_at(self.start, prefix)
        end = np.minimum(self.start + len(prefix.encode()), self.end)
        return Cells(self.data, self.start, end).is_in([prefix])

    def ends_with(self, suffix: str) -> Flags:
        is_possible = self._has_at(self.end - 1, suffix[-1])
        if len(suffix) == 1 or not is_possible.any():
            return is_possible
        start = np.maximum(self.end - len(suffix.encode()), self.start)
        return Cells(self.data, start, self.end).is_in([suffix])

    def _has_at(self, at: Integers, mark: str) -> Flags:
        is_there: Flags = self.data.take(at, mode="clip") == ord(mark)
        return is_there & ~self.is_empty

    def is_in(self, values: Iterable[str]) -> Flags:
        return self.index_in(values) >= 0

    def index_in(self, values: Iterable[str]) -> Items:
        """Each cell's place among `values`, or -1."""
        found, known = np.empty(len(self), np.int32), _known(tuple(values))
        _look_up(self.data, self.start, self.end, known.data, known.start, known.end, found)
        return found

    def is_digits(self) -> Flags:
        found = np.empty(len(self), np.bool_)
        _are_digits(self.data, self.start, self.end, found)
        return found

    def partition(self, mark: str) -> tuple[Cells, Cells]:
        """What stands before the first `mark`, and what after. Without one, all is before."""
        at, text = np.empty(len(self), np.int64), mark.encode()
        _find(self.data, self.start, self.end, padded(text), len(text), at)
        after = np.minimum(at + len(text), self.end)
        return Cells(self.data, self.start, at), Cells(self.data, after, self.end)

    def rpartition(self, mark: str) -> tuple[Cells, Cells]:
        """Likewise for the last `mark`, which is one byte. Without one, all is after."""
        after = np.empty(len(self), np.int64)
        _find_last(self.data, self.start, self.end, ord(mark), after)
        before = Cells(self.data, self.start, np.maximum(after - 1, self.start))
        return before, Cells(self.data, after, self.end)


@lru_cache
def _known(values: tuple[str, ...]) -> Cells:
    return Cells.of_strings(values)


def chosen(words: Sequence[str], choice: NDArray[Any]) -> Cells:
    """The cells `words[choice]`."""
    return _known(tuple(words))[choice.astype(np.int64)]


def join(parts: Sequence[Cells], mark: str = "", *, distinct: bool = False) -> Cells:
    """Each row's cells in one, with `mark` before each later cell that is not empty.

    With `distinct`, different rows never give the same text: the mark stands before empty cells
    too, and is escaped within a cell. A row of nothing but empty cells stays empty.
    """
    if len(parts) == 1:
        return parts[0]
    length = np.sum([part.length for part in parts], axis=0)
    room = length * (1 + distinct) + len(parts)
    start = np.cumsum(room) - room
    data, end = np.empty(room.sum() + PADDING, np.uint8), start.copy()
    byte = ord(mark) if mark else -1
    for index, part in enumerate(parts):
        _append(part.data, part.start, part.end, byte, index > 0, distinct, data, end)
    return Cells(data, start, end).emptied(length == 0)


def concatenate(parts: Sequence[Cells]) -> bytes:
    """Each row's cells, row after row, as one text."""
    length = np.sum([part.length for part in parts], axis=0)
    data, end = np.empty(length.sum() + PADDING, np.uint8), np.cumsum(length) - length
    for part in parts:
        _append(part.data, part.start, part.end, -1, False, False, data, end)
    return data[:-PADDING].tobytes()


@kernel
def _append(
    data: Bytes,
    start: Integers,
    end: Integers,
    mark: int,
    is_later: bool,
    distinct: bool,
    joined: Bytes,
    filled: Integers,
) -> None:
    for row in range(len(start)):
        to = filled[row]
        if is_later and mark >= 0 and (distinct or start[row] < end[row]):
            joined[to] = mark
            to += 1
        at = start[row]
        while at < end[row]:
            stop = find_either(data, at + 1, end[row], mark, BACKSLASH) if distinct else end[row]
            if distinct and byte_at(data, at) in (mark, BACKSLASH):
                joined[to] = BACKSLASH
                to += 1
            for offset in range(stop - at):
                joined[np.uint64(to + offset)] = byte_at(data, at + offset)
            at, to = stop, to + stop - at
        filled[row] = to


@kernel
def _look_up(
    data: Bytes,
    start: Integers,
    end: Integers,
    known: Bytes,
    known_start: Integers,
    known_end: Integers,
    found: Items,
) -> None:
    for row in range(len(start)):
        length, found[row] = end[row] - start[row], -1
        head = short_word_at(data, start[row], length)
        for value in range(len(known_start)):
            first = known_start[value]
            is_alike = (known_end[value] - first == length) & (
                short_word_at(known, first, length) == head
            )
            if is_alike and (length <= 8 or are_same(data, start[row], known, first, length)):
                found[row] = value
                break


@kernel
def _are_digits(data: Bytes, start: Integers, end: Integers, found: Flags) -> None:
    for row in range(len(start)):
        at = start[row]
        while at < end[row] and is_digit(byte_at(data, at)):
            at += 1
        found[row] = start[row] < at == end[row]


@kernel
def _lower(data: Bytes, start: Integers, end: Integers) -> None:
    for row in range(len(start)):
        for at in range(start[row], end[row]):
            if is_letter(byte_at(data, at)):
                data[at] |= LOWER_CASE


@kernel
def _find_last(data: Bytes, start: Integers, end: Integers, mark: int, after: Integers) -> None:
    for row in range(len(start)):
        at = end[row]
        while at > start[row] and byte_at(data, at - 1) != mark:
            at -= 1
        after[row] = at


@kernel
def _find(
    data: Bytes, start: Integers, end: Integers, mark: Bytes, length: int, found: Integers
) -> None:
    first = byte_at(mark, 0)
    for row in range(len(start)):
        stop = end[row] - length + 1
        at = find_either(data, start[row], stop, first, first)
        while at < stop and not are_same(data, at, mark, 0, length):
            at = find_either(data, at + 1, stop, first, first)
        found[row] = at if at < stop else end[row]


@kernel
def _spell(magnitude: NDArray[np.uint64], is_negative: Flags, data: Bytes, start: Integers) -> None:
    """Write each number in decimal, backwards from `start`."""
    ten = np.uint64(10)
    for row in range(len(magnitude)):
        rest, at = magnitude[row], start[row]
        while rest or at == start[row]:
            at -= 1
            data[at] = ZERO + np.int64(rest % ten)
            rest //= ten
        if is_negative[row]:
            at -= 1
            data[at] = MINUS
        start[row] = at
