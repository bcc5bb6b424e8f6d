"""What a row says beyond its key and time: its size, operation, time to live, cost and outcome."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.fields import meanings
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.meanings import IS_CHANGE, KEEPS_TTL, KIND
from cachebench.io.readers.fields.numbers import NumberReader
from cachebench.io.readers.fields.roles import Roles
from cachebench.io.readers.rows.names import unit_in
from cachebench.io.readers.rows.table import Column, Handling, Remark, RowBatch, Table, as_cells
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Floats
from cachebench.support.deferred import pl
from cachebench.trace.events import Codes, Operation, Status

_NO_SIZE = ("", "-", "-1", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "\\N")
_MAX_SIZE = 2.0**50
_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SETS_TTL = np.isin(np.arange(256) & (KIND | KEEPS_TTL), (Operation.WRITE, Operation.EXPIRE))
_ZERO_TTL = np.where(_SETS_TTL, np.inf, np.nan)
"""What a time to live of 0 means, by the operation's code."""


class DetailReader:
    """Reads the batches of one file."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._roles, self._fields = roles, roles.fields
        self._numbers = {
            role: NumberReader(table.has_decimal_comma) for role in ("size", *roles.fields)
        }
        self._operations = Lexicon(meanings.operation_of, np.uint8)
        self._statuses = Lexicon(meanings.status_of, np.uint8)
        self._responses = Lexicon(meanings.response_of, np.uint16)
        self._lifetimes = Lexicon(meanings.lifetime_of, np.float64)
        self._amounts = Lexicon(meanings.amount_of, np.float64)

    def sizes(self, rows: RowBatch, remarks: list[Remark]) -> Floats | None:
        """Bytes, and 0 where none is logged. A cell that holds something else loses only itself."""
        names = self._roles.size
        if not names:
            return None
        size = reduce(np.add, (self._size(rows.columns[name]) for name in names))
        if (is_bad := np.isnan(size)).any():
            size[is_bad] = 0
            reason = f"no size in bytes in column {', '.join(names)}"
            remedy = "Only the size was lost. If that is the wrong column, pass --size-col."
            remarks.append(Remark(is_bad, reason, Handling.ODD, remedy))
        return size

    def details(self, rows: RowBatch, remarks: list[Remark]) -> dict[str, NDArray[Any]]:
        """By the names of `Details`, but that an operation has its flag `IS_CHANGE`."""
        columns = {role: rows.columns[name] for role, name in self._fields.items()}
        found: dict[str, NDArray[Any]] = {}
        operation = None
        if "operation" in columns:
            operation = self._operation(columns["operation"], remarks)
            found["operation"] = operation & (
                KIND if self._roles.scores_writes else KIND | IS_CHANGE
            )
        if "response" in columns:
            found["response"] = self._responses(columns["response"])
        if "status" in columns:
            found["status"] = self._status(columns["status"], remarks)
        if "ttl" in columns:
            found["ttl"] = self._ttl(columns["ttl"], operation)
        if "cache_control" in columns:
            _obey(self._lifetimes(columns["cache_control"]), found)
        if "cost" in columns:
            cost = self._amount("cost", columns["cost"])
            is_unknown = ~((cost >= 0) & (cost < 1e30))
            if self._roles.costs_only_misses and "status" in found:
                is_unknown |= found["status"] == Status.HIT
            found["cost"] = np.where(is_unknown, np.nan, cost)
        for role in columns.keys() & {"tokens", "depth"}:
            found[role] = np.nan_to_num(self._amount(role, columns[role])).clip(0, 2**31 - 1)
        return found

    def _operation(self, column: Column, remarks: list[Remark]) -> Codes:
        code: Codes = self._operations(column)
        is_other, is_unknown = code == meanings.NO_OPERATION, code == meanings.UNKNOWN_OPERATION
        if self._roles.takes_any_operation:
            code[is_other | is_unknown] = Operation.READ
        else:
            reason = f"no known operation in column {self._fields['operation']}"
            remedy = "Write read, write or delete there, or pass --op-col none."
            remarks.append(Remark(is_other, "neither a read nor a write", Handling.UNWANTED))
            remarks.append(Remark(is_unknown, reason, remedy=remedy))
        return code

    def _status(self, column: Column, remarks: list[Remark]) -> Codes:
        status: Codes = self._statuses(column)
        if (is_unknown := status == meanings.UNKNOWN_WORD).any():
            status[is_unknown] = Status.UNKNOWN
            reason = f"neither a hit nor a miss in column {self._fields['status']}"
            remedy = "They count as no hits. If that is the wrong column, pass --status-col."
            remarks.append(Remark(is_unknown, reason, Handling.DOUBTFUL, remedy))
        return status

    def _ttl(self, column: Column, operation: Codes | None) -> Floats:
        """As in memcached, 0 on a write means no limit. On a read it then means nothing."""
        ttl = self._amount("ttl", column)
        if seconds := _SECONDS.get(unit_in(self._fields["ttl"]) or ""):
            ttl *= seconds
        ttl[(ttl < 0) | (ttl > 1e30)] = np.inf
        if operation is not None:
            zeros = np.flatnonzero(ttl == 0)
            ttl[zeros] = _ZERO_TTL.take(operation.take(zeros))
        return ttl

    def _amount(self, role: str, column: Column) -> Floats:
        if not isinstance(column, Cells) and column.dtype == pl.Duration:
            return _floats(column.dt.total_microseconds() / 1e6)
        if not isinstance(column, Cells) and column.dtype.is_numeric():
            return _floats(column)
        cells = as_cells(column)
        numbers = self._numbers[role]
        amount = numbers.read(cells).to_floats() if role == "cost" else numbers.read_whole(cells)
        if len(odd := np.flatnonzero(np.isnan(amount))):
            amount[odd] = self._amounts(cells[odd])
        return amount

    def _size(self, column: Column) -> Floats:
        if not isinstance(column, Cells) and column.dtype.is_numeric():
            size = _floats(column)
            size[(size == -1) | np.isnan(size)] = 0
        else:
            cells = as_cells(column)
            size = self._numbers["size"].read_whole(cells)
            if len(odd := np.flatnonzero(~(size >= 0))):
                size[odd[cells[odd].is_in(_NO_SIZE)]] = 0
        size[(size < 0) | (size > _MAX_SIZE) | (size != np.floor(size))] = np.nan
        return size


def _floats(column: pl.Series) -> Floats:
    """A copy, with NaN for null."""
    is_native = column.dtype in (pl.Int64, pl.UInt32, pl.Float64)
    return (column if is_native else column.cast(pl.Float64)).to_numpy().astype(np.float64)


def _obey(lifetime: Floats, found: dict[str, NDArray[Any]]) -> None:
    """Add what Cache-Control says. A logged hit shows that the server took no notice of it."""
    status = found.setdefault("status", np.zeros(len(lifetime), np.uint8))
    is_unstored = lifetime == meanings.UNSTORED
    status[is_unstored & (status != Status.HIT)] = Status.UNCACHEABLE
    found.setdefault("ttl", np.where(is_unstored, np.nan, lifetime))
