"""Rows -> requests: the filters, and the checks that a row has a key, a time and a size."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cachebench.readers.fields.numbers import NumberReader
from cachebench.readers.fields.roles import Roles
from cachebench.readers.fields.times import TimeReader
from cachebench.readers.options import Options
from cachebench.readers.rows.table import Column, Handling, Remark, RowBatch, Table, as_cells
from cachebench.readers.scanning.cells import Cells, join
from cachebench.support.arrays import Flags, Floats

_NO_SIZE = ("", "-", "-1", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "\\N")
_WRITES = ("POST", "PUT", "PATCH", "DELETE")
_MAX_SIZE = 2.0**50


@dataclass(frozen=True, eq=False)
class Screened:
    rows: RowBatch
    """Each skipped row has exactly one remark."""
    is_request: Flags
    key: Cells
    size: Floats | None


class Screen:
    """Screens the batches of one file. The clock holds the times of the latest."""

    def __init__(self, table: Table, roles: Roles, clock: TimeReader, options: Options) -> None:
        self._roles, self._clock, self._drops_query = roles, clock, options.drop_query
        self._sizes = NumberReader(table.has_decimal_comma)

    def __call__(self, rows: RowBatch, limit: int | None) -> Screened:
        """Rows after the first `limit` requests are as if they were not there."""
        roles, remarks = self._roles, list(rows.remarks)
        for keep in roles.filters:
            is_out = rows.cells(keep.column).is_in(keep.values) == keep.is_negated
            remarks.append(Remark(is_out, keep.reason, Handling.UNWANTED))
        for name in roles.method:
            remedy = f"Such rows count as requests, unless you pass --where {name}=GET,HEAD."
            is_write = rows.cells(name).is_in(_WRITES)
            remarks.append(Remark(is_write, "a method that writes", Handling.DOUBTFUL, remedy))
        key = self._key(rows)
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
        size = None
        if roles.size:
            size = np.sum([self._size(rows.columns[name]) for name in roles.size], axis=0)
            remedy = "Choose another with --size-col, or pass --size-col none."
            remarks.append(_lacking(np.isnan(size), "no size in bytes", roles.size, remedy))
        rows, is_request = _apply(rows, remarks)
        if limit is not None and np.count_nonzero(is_request) >= limit:
            end = np.flatnonzero(is_request)[limit - 1] + 1
            rows, is_request[end:] = rows.take(np.arange(end)), False
        return Screened(rows, is_request, key, size)

    def _key(self, rows: RowBatch) -> Cells:
        parts = [rows.cells(name) for name in self._roles.key]
        if self._drops_query:
            parts = [part.partition("?")[0] for part in parts]
        return join(parts, "|", distinct=True)

    def _size(self, column: Column) -> Floats:
        """Bytes; 0 where none is logged, and NaN where the cell holds something else."""
        if isinstance(column, pl.Series) and column.dtype.is_numeric():
            size = column.cast(pl.Float64).fill_nan(0).fill_null(0).to_numpy(writable=True)
            size[size == -1] = 0
        else:
            cells = as_cells(column)
            size = self._sizes.read_whole(cells)
            if len(odd := np.flatnonzero(~(size >= 0))):
                size[odd[cells[odd].is_in(_NO_SIZE)]] = 0
        size[(size < 0) | (size > _MAX_SIZE) | (size != np.floor(size))] = np.nan
        return size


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
