"""Finds values in JSON text without building them, so that numbers keep every digit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachebench.io.readers.scanning.bytewise import (
    BACKSLASH,
    CLOSE_BRACKET,
    COLON,
    COMMA,
    OPEN_BRACKET,
    QUOTE,
    Bytes,
    are_same,
    byte_at,
    find_either,
    is_blank,
    short_word_at,
    skip_blanks,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel

MAX_DEPTH = 200

_OPEN_BRACE, _CLOSE_BRACE = b"{}"
_BROKEN, _TOO_DEEP = -1, -2


@dataclass(frozen=True, eq=False)
class Members:
    values: dict[str, Cells]
    """As JSON text, strings with their quotes. Empty where an object lacks the member."""
    is_broken: Flags
    is_too_deep: Flags
    shape: Integers
    """A hash of the names in each object, and in those within it that a path leads into."""


def find_members(objects: Cells, paths: Sequence[str]) -> Members:
    """The value at each dotted path. A dot leads into an object, or is part of a name."""
    splits = [(path, at) for path in paths for at, mark in enumerate(path) if mark == "."]
    names = list(dict.fromkeys([*paths, *(path[:at] for path, at in splits)]))
    wanted = Cells.of_strings(names)
    start, end = np.zeros((2, len(names), len(objects)), np.int64)
    state, shape = np.empty((2, len(objects)), np.int64)
    _find_members(
        *(objects.data, objects.start, objects.end, wanted.data, wanted.start, wanted.end),
        *(start, end, state, shape),
    )
    found = {name: Cells(objects.data, start[n], end[n]) for n, name in enumerate(names)}
    values = {path: found[path] for path in paths}
    for parent in dict.fromkeys(path[:at] for path, at in splits):
        if found[parent].starts_with("{").any():
            inner = {path[at + 1 :]: path for path, at in splits if path[:at] == parent}
            members = find_members(found[parent], list(inner))
            shape += 3 * members.shape
            for rest, cells in members.values.items():
                values[inner[rest]] = values[inner[rest]].or_else(cells)
    return Members(values, state == _BROKEN, state == _TOO_DEEP, shape)


def find_elements(values: Cells) -> tuple[Cells, Integers]:
    """The elements of lists, and the row that each is from. Any other value is its own element."""
    start, end, row = np.empty((3, int(values.length.sum()) // 2 + len(values)), np.int64)
    count = _find_elements(values.data, values.start, values.end, start, end, row)
    return Cells(values.data, start[:count], end[:count]), row[:count]


@kernel
def _find_members(
    data: Bytes,
    first: Integers,
    last: Integers,
    names: Bytes,
    name_start: Integers,
    name_end: Integers,
    start: Integers,
    end: Integers,
    state: Integers,
    shape: Integers,
) -> None:
    for row in range(len(first)):
        stop, names_hash = last[row], 0
        at = _after(data, first[row], stop, _OPEN_BRACE)
        has_more = at >= 0 and byte_at(data, at) == QUOTE
        while has_more:
            name, at = at + 1, _end_of_string(data, at, stop)
            length = at - 1 - name
            value = _after(data, at, stop, COLON)
            at = _end_of_value(data, value, stop)
            if at < 0:
                break
            names_hash += (short_word_at(data, name, length) >> 8) + length + byte_at(data, name)
            for n in range(len(name_start)):
                is_as_long = name_end[n] - name_start[n] == length
                if is_as_long and are_same(data, name, names, name_start[n], length):
                    start[n, row], end[n, row] = value, at
            following = _after(data, at, stop, COMMA)
            has_more = following >= 0 and byte_at(data, following) == QUOTE
            at = following if has_more else at
        is_whole = _after(data, at, stop, _CLOSE_BRACE) == stop
        state[row] = 0 if is_whole else min(at, _BROKEN)
        shape[row] = names_hash * is_whole


@kernel
def _find_elements(
    data: Bytes, first: Integers, last: Integers, start: Integers, end: Integers, of_row: Integers
) -> int:
    count = 0
    for row in range(len(first)):
        at = _after(data, first[row], last[row], OPEN_BRACKET)
        if at < 0:
            start[count], end[count], of_row[count] = first[row], last[row], row
            count += 1
        while at >= 0:
            after = _end_of_value(data, at, last[row])
            if after >= 0:
                start[count], end[count], of_row[count] = at, after, row
                count += 1
            at = _after(data, after, last[row], COMMA)
    return count


@inline
def _after(data: Bytes, at: int, stop: int, mark: int) -> int:
    """Where the text goes on after `mark` and the blanks around it. A fault is passed along."""
    if at < 0:
        return at
    at = skip_blanks(data, at, stop)
    return skip_blanks(data, at + 1, stop) if at < stop and byte_at(data, at) == mark else _BROKEN


@inline
def _end_of_string(data: Bytes, quote: int, stop: int) -> int:
    at = find_either(data, quote + 1, stop, QUOTE, BACKSLASH)
    while at < stop and byte_at(data, at) == BACKSLASH:
        at = find_either(data, at + 2, stop, QUOTE, BACKSLASH)
    return at + 1 if at < stop else _BROKEN


@inline
def _end_of_value(data: Bytes, first: int, stop: int) -> int:
    at, depth = first, 0
    while 0 <= at < stop:
        byte = byte_at(data, at)
        if depth == 0 and (byte in (COMMA, _CLOSE_BRACE, CLOSE_BRACKET) or is_blank(byte)):
            return at if at > first else _BROKEN
        if byte == QUOTE:
            if depth == 0:
                return _end_of_string(data, at, stop) if at == first else _BROKEN
            at = _end_of_string(data, at, stop)
            continue
        depth += (byte in (_OPEN_BRACE, OPEN_BRACKET)) - (byte in (_CLOSE_BRACE, CLOSE_BRACKET))
        if depth >= MAX_DEPTH:
            return _TOO_DEEP
        at += 1
    return _BROKEN
