"""What a row says beyond its key and time: its size, operation, time to live, cost and outcome."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.fields import meanings
from cachebench.io.readers.fields.amounts import AmountReader, as_floats
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.meanings import IS_CHANGE, KEEPS_TTL, KIND
from cachebench.io.readers.fields.numbers import NumberReader
from cachebench.io.readers.fields.roles import Roles
from cachebench.io.readers.rows.names import SECONDS, unit_in
from cachebench.io.readers.rows.table import Column, Handling, Remark, RowBatch, Table, as_cells
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.arrays import Flags, Floats
from cachebench.trace.events import Codes, Operation, Status

_NOT_LOGGED = ("", "-", "-1", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "\\N")
_AMOUNTS = {"ttl": ("time to live", "60, 60s or 00:01:00"), "cost": ("cost", "1.20 or $1.20")}
_MAX_SIZE = 2.0**50
_SETS_TTL = np.isin(np.arange(256) & (KIND | KEEPS_TTL), (Operation.WRITE, Operation.EXPIRE))
_ZERO_TTL = np.where(_SETS_TTL, np.inf, np.nan)
"""What a time to live of 0 means, by the operation's code."""


class DetailReader:
    """Reads the batches of one file."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._roles, self._fields = roles, roles.fields
        self._sizes, self._is_sparse = NumberReader(table.has_decimal_comma), table.is_sparse
        ttl_unit = SECONDS[unit_in(roles.fields.get("ttl", "")) or "s"]
        self._amounts = {
            role: AmountReader(
                table.has_decimal_comma, ttl_unit if role == "ttl" else 1, is_whole=role != "cost"
            )
            for role in roles.fields.keys() & {"ttl", "cost", "tokens", "depth"}
        }
        self._operations = Lexicon(meanings.operation_of, np.uint8)
        self._statuses = Lexicon(meanings.status_of, np.uint8)
        self._responses = Lexicon(meanings.response_of, np.uint16)
        self._lifetimes = Lexicon(meanings.lifetime_of, np.float64)

    def sizes(self, rows: RowBatch, remarks: list[Remark]) -> Floats | None:
        """Bytes, and 0 where none is logged. A cell that holds something else loses only itself."""
        names = self._roles.size
        if not names:
            return None
        size = reduce(np.add, (self._size(self._column(rows, "size", name)) for name in names))
        if (is_bad := np.isnan(size)).any():
            size[is_bad] = 0
            reason = f"no size in bytes in column {', '.join(names)}"
            remedy = "Only the size was lost. If that is the wrong column, pass --size-col."
            remarks.append(self._unread("size", is_bad, reason, remedy))
        return size

    def details(self, rows: RowBatch, remarks: list[Remark]) -> dict[str, NDArray[Any]]:
        """By the names of `Details`, but that an operation has its flag `IS_CHANGE`."""
        columns = {role: self._column(rows, role, name) for role, name in self._fields.items()}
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
            found["ttl"] = self._ttl(columns["ttl"], operation, remarks)
        if "cache_control" in columns:
            _obey(self._lifetimes(columns["cache_control"]), found)
        if "cost" in columns:
            cost = self._amount("cost", columns["cost"], remarks)
            is_unknown = ~((cost >= 0) & (cost < 1e30))
            if self._roles.costs_only_misses and "status" in found:
                is_unknown |= found["status"] == Status.HIT
            found["cost"] = np.where(is_unknown, np.nan, cost)
        for role in columns.keys() & {"tokens", "depth"}:
            found[role] = np.nan_to_num(self._amounts[role](columns[role])).clip(0, 2**31 - 1)
        return found

    def _column(self, rows: RowBatch, role: str, name: str) -> Column:
        """Lists have no text. Only if the user named their column does that stop the run."""
        column = rows.columns[name]
        if isinstance(column, Cells) or role in self._roles.named or not column.dtype.is_nested():
            return column
        return chosen(("a list", ""), column.is_null().to_numpy())

    def _operation(self, column: Column, remarks: list[Remark]) -> Codes:
        code: Codes = self._operations(column)
        is_other, is_unknown = code == meanings.NO_OPERATION, code == meanings.UNKNOWN_OPERATION
        if self._roles.takes_any_operation:
            code[is_other | is_unknown] = Operation.READ
        else:
            reason = f"no known operation in column {self._fields['operation']}"
            remedy = "Write read, write or delete there, or pass --op-col none."
            is_guessed = "operation" in self._roles.guessed
            if is_guessed and self._is_sparse and is_unknown.any():
                is_absent = as_cells(column).is_empty
                code[is_absent], is_unknown[is_absent] = Operation.READ, False
            handling = Handling.UNREPLAYED if is_guessed else Handling.BAD
            remarks.append(Remark(is_other, "neither a read nor a write", Handling.UNWANTED))
            remarks.append(Remark(is_unknown, reason, handling, remedy))
        return code

    def _status(self, column: Column, remarks: list[Remark]) -> Codes:
        status: Codes = self._statuses(column)
        if (is_unknown := status == meanings.UNKNOWN_WORD).any():
            status[is_unknown] = Status.UNKNOWN
            reason = f"neither a hit nor a miss in column {self._fields['status']}"
            remedy = "They count as no hits. If that is the wrong column, pass --status-col."
            remarks.append(self._unread("status", is_unknown, reason, remedy, Handling.DOUBTFUL))
        return status

    def _ttl(self, column: Column, operation: Codes | None, remarks: list[Remark]) -> Floats:
        """As in memcached, 0 on a write means no limit. On a read it then means nothing."""
        ttl = self._amount("ttl", column, remarks)
        ttl[(ttl < 0) | (ttl > 1e30)] = np.inf
        if operation is not None:
            zeros = np.flatnonzero(ttl == 0)
            ttl[zeros] = _ZERO_TTL.take(operation.take(zeros))
        return ttl

    def _amount(self, role: str, column: Column, remarks: list[Remark]) -> Floats:
        amount = self._amounts[role](column)
        is_unread = np.isnan(amount)
        if is_unread.any() and (isinstance(column, Cells) or not column.dtype.is_numeric()):
            is_unread[is_unread] = ~as_cells(column)[is_unread].is_in(_NOT_LOGGED)
            what, examples = _AMOUNTS[role]
            reason = f"no {what} in column {self._fields[role]}"
            remedy = f"Write it like {examples}, or choose another column with --{role}-col."
            remarks.append(self._unread(role, is_unread, reason, remedy, Handling.DOUBTFUL))
        return amount

    def _unread(
        self, role: str, rows: Flags, reason: str, remedy: str, handling: Handling = Handling.ODD
    ) -> Remark:
        """Cells that hold something else. Too many stop the run, if the user named the column."""
        return Remark(
            rows, reason, Handling.LOST if role in self._roles.named else handling, remedy
        )

    def _size(self, column: Column) -> Floats:
        if not isinstance(column, Cells) and column.dtype.is_numeric():
            size = as_floats(column)
            size[(size == -1) | np.isnan(size)] = 0
        else:
            cells = as_cells(column)
            size = self._sizes.read_whole(cells)
            if len(odd := np.flatnonzero(~(size >= 0))):
                size[odd[cells[odd].is_in(_NOT_LOGGED)]] = 0
        size[(size < 0) | (size > _MAX_SIZE)] = np.nan
        return np.rint(size, out=size)


def _obey(lifetime: Floats, found: dict[str, NDArray[Any]]) -> None:
    """Add what Cache-Control says. A logged hit shows that the server took no notice of it."""
    status = found.setdefault("status", np.zeros(len(lifetime), np.uint8))
    is_unstored = lifetime == meanings.UNSTORED
    passed_no_cache = (status == Status.UNKNOWN) & status.any()
    status[is_unstored & (status != Status.HIT) & ~passed_no_cache] = Status.UNCACHEABLE
    found.setdefault("ttl", np.where(is_unstored, np.nan, lifetime))
