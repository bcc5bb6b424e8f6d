"""Rows -> requests: the filters, and the checks that a row has a key and a time."""

from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.fields.aliases import FETCH_SECONDS
from cachebench.io.readers.fields.details import DetailReader
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.meanings import IS_CHANGE
from cachebench.io.readers.fields.roles import THE_KEY, Roles
from cachebench.io.readers.fields.times import TimeReader
from cachebench.io.readers.options import Filter, Options
from cachebench.io.readers.rows.table import Column, Handling, Remark, RowBatch, Table, as_cells
from cachebench.io.readers.scanning.cells import Cells, chosen, join
from cachebench.support.arrays import Flags, Floats
from cachebench.support.errors import InputError
from cachebench.trace.events import Status
from cachebench.trace.patterns import match_patterns

_WRITES = ("POST", "PUT", "PATCH", "DELETE")


@dataclass(frozen=True, eq=False)
class Screened:
    rows: RowBatch
    """Each skipped row has exactly one remark."""
    is_event: Flags
    """The rows that are not skipped: requests, and the writes and deletes between them."""
    is_request: Flags
    key: Cells
    size: Floats | None
    details: dict[str, NDArray[Any]]
    """As `DetailReader` gives them. Of a depth, all that counts is whether it is 0."""
    attributes: dict[str, Cells]


class Screen:
    """Screens the batches of one file. The clock holds the times of the latest."""

    def __init__(self, table: Table, roles: Roles, clock: TimeReader, options: Options) -> None:
        self._roles, self._clock, self._drops_query = roles, clock, options.drop_query
        self._reader = DetailReader(table, roles)
        self._loose = {keep: _by_letters(keep.values) for keep in roles.filters if keep.is_loose}

    def __call__(self, rows: RowBatch, limit: int | None) -> Screened:
        """Rows after the first `limit` requests are as if they were not there."""
        roles, remarks, key = self._roles, list(rows.remarks), self._key(rows)
        for keep in roles.filters:
            is_in = self._matches(keep, key if keep.column == THE_KEY else rows.cells(keep.column))
            remarks.append(Remark(is_in == keep.is_negated, keep.reason, Handling.UNWANTED))
        for name in roles.methods:
            remedy = f"Such rows count as requests, unless you pass --where {name}=GET,HEAD."
            is_write = rows.cells(name).is_in(_WRITES)
            remarks.append(Remark(is_write, "a method that writes", Handling.DOUBTFUL, remedy))
        details = self._reader.details(rows, remarks)
        remarks.append(
            _lacking(key.is_empty, "no key", roles.key, "Choose another with --key-col.")
        )
        if roles.time:
            one, *more = roles.time
            time = join([rows.cells(n) for n in roles.time], " ") if more else rows.columns[one]
            remedy = "Describe it with --time-format, or choose another with --time-col."
            remarks.append(
                _lacking(~self._clock.read(time), "no readable time", roles.time, remedy)
            )
        size = self._reader.sizes(rows, remarks)
        if rows.is_listed:
            details["depth"] = np.diff(rows.line, prepend=0) == 0
        rows, is_event = _apply(rows, remarks)
        is_request = is_event
        if "operation" in details:
            is_request = is_event & (details["operation"] < IS_CHANGE)
        attributes = {name: _as_text(rows.columns[c]) for name, c in roles.attributes.items()}
        for name, column in roles.attributes.items():
            if column == FETCH_SECONDS and "status" in details:  # A hit's time is no fetch's.
                attributes[name] = attributes[name].emptied(details["status"] == Status.HIT)
        if limit is not None and np.count_nonzero(is_request) >= limit:
            end = np.flatnonzero(is_request)[limit - 1] + 1
            rows, is_request[end:], is_event[end:] = rows.take(np.arange(end)), False, False
        return Screened(rows, is_event, is_request, key, size, details, attributes)

    def _matches(self, keep: Filter, cells: Cells) -> Flags:
        if keep.takes_patterns and any("*" in value for value in keep.values):
            return np.asarray(match_patterns(cells.to_polars(), keep.values) < len(keep.values))
        is_in = cells.starts_with(*keep.values) if keep.is_prefix else cells.is_in(keep.values)
        if keep.is_loose and len(rest := np.flatnonzero(~is_in)):
            is_in[rest] = self._loose[keep](cells[rest])
        return is_in

    def _key(self, rows: RowBatch) -> Cells:
        parts = [rows.cells(name) for name in self._roles.key]
        if self._drops_query:
            parts = [part.partition("?")[0] for part in parts]
        return join(parts, "|", distinct=True)


def _as_text(column: Column) -> Cells:
    """A column that has no text, such as one of lists, is empty."""
    try:
        return as_cells(column)
    except InputError:
        return chosen([""], np.zeros(len(column), np.int64))


def _by_letters(words: tuple[str, ...]) -> Lexicon:
    def is_one(text: str) -> bool:
        return "".join(filter(str.isalpha, normalize("NFKC", text))).upper() in words

    return Lexicon(is_one, np.bool_)


def _lacking(rows: Flags, lack: str, columns: tuple[str, ...], remedy: str) -> Remark:
    return Remark(
        rows, f"{lack} in column {', '.join(columns)}", remedy=f"Is that the right column? {remedy}"
    )


def _apply(rows: RowBatch, remarks: list[Remark]) -> tuple[RowBatch, Flags]:
    """Give each row the first reason to skip it that applies. Return also the rows that remain."""
    remains, applied = np.ones(len(rows), np.bool_), []
    for remark in sorted(remarks, key=lambda remark: remark.handling.is_read):
        if remark.rows.any():
            applied.append(replace(remark, rows=remark.rows & remains))
            if not remark.handling.is_read:
                remains &= ~remark.rows
    return replace(rows, remarks=applied), remains
