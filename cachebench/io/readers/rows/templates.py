"""Lines that are fixed text with fields between, as a server's log format describes them."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from cachebench.io.readers.rows.table import Column, Names
from cachebench.io.readers.scanning.bytewise import (
    BACKSLASH,
    QUOTE,
    SPACE,
    Bytes,
    are_same,
    byte_at,
    find_either,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.readers.scanning.words import continues_list
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel
from cachebench.support.deferred import pl

_CLOSERS = ('"', "]")


class Spacing(IntEnum):
    """Which spaces a field's value may hold."""

    WORD = 0
    LIST = 1
    """Those of `a, b` and `a : b`."""
    TEXT = 2


@dataclass(frozen=True)
class Slot:
    name: str
    spacing: Spacing = Spacing.WORD
    example: str = ""
    """A value, where all have the same punctuation, as dates do."""


@dataclass(frozen=True)
class Template:
    slots: tuple[Slot, ...]
    literals: tuple[str, ...]
    """The text before each slot, and after the last. Only the first and last may be empty."""

    @property
    def names(self) -> Names:
        return tuple(slot.name for slot in self.slots)

    def cut(self, lines: Cells) -> tuple[dict[str, Column], Flags]:
        """Each slot's cells, and which lines fit."""
        if self._pattern:
            groups = lines.to_polars().str.extract_groups(self._pattern).struct.unnest()
            fits = groups.to_series().is_not_null().to_numpy()
            return dict(zip(self.names, groups, strict=True)), fits
        start, end = np.zeros((2, len(self.slots), len(lines)), np.int64)
        fits, marks = np.empty(len(lines), np.bool_), Cells.of_strings(self.literals)
        skips = [slot.example.count(after) * bool(after) for slot, after in self._slots]
        _cut(
            *(lines.data, lines.start, lines.end, marks.data, marks.start, marks.end),
            *(np.array(skips), np.array([slot.spacing for slot in self.slots]), start, end, fits),
        )
        cells = (Cells(lines.data, *span) for span in zip(start, end, strict=True))
        return dict(zip(self.names, cells, strict=True)), fits

    @property
    def _slots(self) -> list[tuple[Slot, str]]:
        return list(zip(self.slots, self.literals[1:], strict=True))

    @cached_property
    def _pattern(self) -> str | None:
        """Free text that only a space ends cannot be cut from the left. A slower search does it."""
        if not any(slot.spacing == Spacing.TEXT and after == " " for slot, after in self._slots):
            return None
        parts = [pl.escape_regex(self.literals[0])]
        for slot, after in self._slots:
            shape = (r"\S*?", r"\S*?(?:(?:,| :) \S+?)*", ".*?")[slot.spacing]
            shape += r"(?: \S+?)" * slot.example.count(" ")
            shape = r"\S+ \S+(?: HTTP/\S+?)?|\S*?" if slot.name == "request" else shape
            parts += [f"({'.*?' if after[:1] in _CLOSERS else shape})", pl.escape_regex(after)]
        return f"^{''.join(parts)}$"


@kernel
def _cut(
    data: Bytes,
    first: Integers,
    last: Integers,
    marks: Bytes,
    mark_start: Integers,
    mark_end: Integers,
    skips: Integers,
    spacing: Integers,
    start: Integers,
    end: Integers,
    fits: Flags,
) -> None:
    for row in range(len(first)):
        at, stop = first[row] + mark_end[0], last[row]
        is_sound = at <= stop and are_same(data, first[row], marks, 0, mark_end[0])
        for slot in range(len(skips) if is_sound else 0):
            mark, length = mark_start[slot + 1], mark_end[slot + 1] - mark_start[slot + 1]
            is_list, found = spacing[slot] == Spacing.LIST, stop
            if length:
                found = _find(data, at, stop, marks, mark, length, is_list, skips[slot])
            elif spacing[slot] == Spacing.WORD and find_either(data, at, stop, SPACE, QUOTE) < stop:
                found = -1
            if found < 0:
                is_sound = False
                break
            start[slot, row], end[slot, row] = at, found
            at = min(found + length, stop)
        fits[row] = is_sound and at == stop


@inline
def _find(
    data: Bytes, at: int, stop: int, marks: Bytes, mark: int, length: int, is_list: bool, skips: int
) -> int:
    """Where the mark next stands, or -1. Its last space may have been trimmed off the line."""
    byte = byte_at(marks, mark)
    escape = BACKSLASH if byte == QUOTE else byte
    while True:
        at = find_either(data, at, stop, byte, escape)
        if at + length > stop + 1:
            return -1
        if byte_at(data, at) == BACKSLASH and byte == QUOTE:
            at += 1
        elif are_same(data, at, marks, mark, length) and not (
            is_list and byte == SPACE and continues_list(data, at, stop)
        ):
            if skips == 0:
                return at
            skips -= 1
        if at >= stop:
            return -1
        at += 1
