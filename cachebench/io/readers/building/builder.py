"""Collects the events of one or more tables in compact arrays, and makes them a trace."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from cachebench.io.readers.building.arranging import arrange, of_requests, sort_by_time
from cachebench.io.readers.building.columns import ATTRIBUTE, GrowingColumns
from cachebench.io.readers.building.items import ItemCollector
from cachebench.io.readers.building.memory_budget import MemoryBudget
from cachebench.io.readers.building.plausibility import (
    doubts_about,
    doubts_about_chains,
    refuse_row_numbers,
)
from cachebench.io.readers.building.sampling import is_sampled
from cachebench.io.readers.building.skipped_rows import SkippedRows
from cachebench.io.readers.fields.columns import INPUT_FILE
from cachebench.io.readers.fields.meanings import IS_CHANGE
from cachebench.io.readers.fields.roles import Roles
from cachebench.io.readers.fields.screening import Screen, Screened
from cachebench.io.readers.fields.times import TimeReader
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import RowBatch, Table
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.support.spilling import long_array, pieces
from cachebench.trace import Sample, Source, Trace
from cachebench.trace.events import Codes


class TraceBuilder:
    def __init__(self, options: Options) -> None:
        self._options = options
        self.clock = TimeReader(options)
        self.requests = 0
        """The requests so far, sampled or not."""
        self._items, self._columns = ItemCollector(), GrowingColumns()
        self._kept_requests = self._chains = 0
        self._logged_bytes = self._kept_bytes = 0.0
        self._offers_cost = False
        self._wrappers: dict[str, None] = {}
        self._tables: list[tuple[str, str, Roles]] = []
        self._stored_sample: Sample | None = None
        self._skipped_rows: list[SkippedRows] = []
        self._warnings: list[str] = []
        self._budget = MemoryBudget()
        self._file_starts: list[int] = []

    @property
    def events(self) -> int:
        """The requests, writes and deletes that were kept so far."""
        return self._columns.events

    @property
    def is_full(self) -> bool:
        return self.requests == self._options.limit

    def add(
        self,
        name: str,
        table: Table,
        roles: Roles,
        batches: Iterable[RowBatch],
        advance: Callable[[RowBatch], float | None],
    ) -> None:
        """`advance` is told of each batch, and says what share of all the input is then read."""
        self._begin(name, table, roles)
        screen, limit = Screen(table, roles, self.clock, self._options), self._options.limit
        skipped_rows = SkippedRows(name, self._options, bool(table.wrappers))
        self._skipped_rows.append(skipped_rows)
        with self._items.working():
            for rows in batches:
                screened = screen(rows, limit and limit - self.requests)
                skipped_rows.add(screened.rows)
                self._append(screened, bool(roles.time))
                self._check_memory(advance(rows))
                if self.is_full:
                    break
        skipped_rows.check()

    def finish(self, names: Iterable[str], warnings: Iterable[str] = ()) -> Trace:
        names = tuple(names)
        if not self._kept_requests:
            raise InputError(self._explain_emptiness(names))
        _, _, roles = self._tables[0]
        columns, values = self._columns.finish(), self._columns.attribute_values()
        if INPUT_FILE in self._options.asked_attributes and INPUT_FILE not in values:
            values[INPUT_FILE] = pl.Series(["", *(name for name, *_ in self._tables)])
            codes = columns[ATTRIBUTE + INPUT_FILE] = long_array(self.events, np.int32)
            for code, (start, end) in enumerate(pairwise([*self._file_starts, self.events]), 1):
                codes[start:end] = code
        columns["item"], keys, size = self._items.finish()
        position, operation = columns.pop("position", None), columns.get("operation")
        sample = self._sample(None if position is None else of_requests(position, operation))
        if roles.time:
            time, origin = self.clock.finish()
        else:
            time, origin = self._numbers(position, operation, sample), 0
        falls = sum(int(np.sum(time[1:][piece] < time[piece])) for piece in pieces(len(time) - 1))
        if falls:
            sort_by_time(time, columns)
        if shift := min(math.floor(time[0]), 0):
            time -= float(shift)
        events = arrange(time, columns, values, keys, size, were_moved=falls > 0)
        refuse_row_numbers(events, roles, names[0])
        doubts = doubts_about(events, origin + shift, falls, roles)
        doubts += [] if sample else doubts_about_chains(events)
        return Trace(
            **vars(events),
            has_clock=bool(roles.time),
            origin=origin + shift,
            source=self._source(names, [*warnings, *doubts]),
            sample=sample,
        )

    def _numbers(
        self, position: Integers | None, operation: Codes | None, sample: Sample | None
    ) -> Floats:
        """The time of a log with no clock: how many of its requests came before each event."""
        time, requests = long_array(self.events, np.float64), 0
        if position is not None:
            time[:] = position
            return time
        for piece in pieces(self.events):
            is_request = np.ones(piece.stop - piece.start, np.bool_)
            if operation is not None:
                is_request = operation[piece] < IS_CHANGE
            before = requests + np.cumsum(is_request) - is_request
            requests += int(np.count_nonzero(is_request))
            if sample:
                logged = sample.position.take(before, mode="clip")
                before = np.where(before < len(sample.position), logged, sample.requests)
            time[piece] = before
        return time

    def _sample(self, position: Integers | None) -> Sample | None:
        stored, rate = self._stored_sample, self._options.sample
        if stored and (rate or len(self._tables) > 1 or len(stored.position) != self.requests):
            raise InputError(
                "a converted sample stands for its whole log only when it is read whole and alone. "
                "Apply --where, --limit and --sample to the logs that it was made from."
            )
        if rate is None or position is None:
            return stored
        if not self._logged_bytes:
            return Sample(rate, self.requests, position)
        return Sample(rate, self.requests, position, self._logged_bytes, self._kept_bytes)

    def _begin(self, name: str, table: Table, roles: Roles) -> None:
        self._stored_sample = self._stored_sample or table.sample
        self._warnings += [f"{name}: {warning}" for warning in (*table.warnings, *roles.warnings)]
        self._wrappers |= dict.fromkeys(table.wrappers)
        self._offers_cost |= "upstream" in table.fields and "cost" not in roles.fields
        self._file_starts.append(self.events)
        self._tables.append((name, table.format, roles))
        first_name, _, first = self._tables[0]
        if bool(roles.time) != bool(first.time):
            raise InputError(
                f"only one of this and {first_name} has a clock, so they cannot be one trace. "
                "Read them apart, or pass --time-col none."
            )
        if bool(roles.size) != bool(first.size):
            self._warnings.append(
                f"only one of {first_name} and {name} has sizes. An item with none counts 1 byte."
            )
        if roles.time:
            self.clock.begin(name, table, roles.time[0])

    def _append(self, batch: Screened, has_clock: bool) -> None:
        is_kept, is_request, columns = batch.is_event, batch.is_request, dict(batch.details)
        if "depth" in columns:
            columns["chain"] = self._chains + np.cumsum(columns.pop("depth") == 0)
            self._chains = int(columns["chain"][-1])
        if self._options.sample:
            is_kept = is_kept & is_sampled(batch.key, self._options.sample)
            columns["position"] = self.requests + np.cumsum(is_request) - is_request
            if batch.size is not None:
                self._logged_bytes += float(batch.size[is_request].sum())
                self._kept_bytes += float(batch.size[is_request & is_kept].sum())
        self.requests += int(np.count_nonzero(is_request))
        self._kept_requests += int(np.count_nonzero(is_request & is_kept))
        kept: Flags | slice = slice(None) if is_kept.all() else is_kept
        key, size = batch.key[kept], None if batch.size is None else batch.size[kept]
        self._items.add(key, size, is_request[kept])
        columns = {name: column[kept] for name, column in columns.items()}
        for name, cells in batch.attributes.items():
            columns[ATTRIBUTE + name] = self._columns.encode(name, cells[kept])
        self._columns.append(len(key), columns)
        if has_clock:
            self.clock.keep(kept)

    def _check_memory(self, share: float | None) -> None:
        if self._options.limit:
            share = max(share or 0, self.requests / self._options.limit) if share else None
        keys, rate = self._items.table, self._options.sample or 1
        self._budget.check(self.events, keys.items, keys.text_bytes, share=share, rate=rate)

    def _explain_emptiness(self, names: tuple[str, ...]) -> str:
        if self.requests:
            return f"{', '.join(names)}: --sample kept none of the keys. Give a larger share."
        if self.events:
            return (
                f"{', '.join(names)}: there are writes or deletes, but no reads to score. "
                "To score them as requests, pass --op-col none."
            )
        reasons = (skipped_rows.explain_emptiness() for skipped_rows in self._skipped_rows)
        is_empty = f"{', '.join(names)}: empty, with no requests. Check that it is the right file."
        return next(filter(None, reasons), is_empty)

    def _source(self, names: tuple[str, ...], doubts: list[str]) -> Source:
        formats = list(dict.fromkeys(format for _, format, _ in self._tables))
        if len({roles.key for _, _, roles in self._tables}) > 1 or len(formats) > 1:
            doubts.append(
                "the files differ in format or key column. "
                "Requests are for one item only where their keys are the same text."
            )
        for_rows = [
            warning for skipped_rows in self._skipped_rows for warning in skipped_rows.warnings
        ]
        return Source(
            files=names,
            format=", ".join(formats),
            columns=self._tables[0][2].describe(),
            time_unit=self.clock.unit,
            logged_operations=min((roles.logged_operations for *_, roles in self._tables), key=len),
            wrappers=tuple(self._wrappers),
            resized=self._items.resized,
            offers_cost=self._offers_cost,
            skipped=tuple(
                rows for skipped_rows in self._skipped_rows for rows in skipped_rows.skipped
            ),
            warnings=tuple(
                dict.fromkeys([*self._warnings, *self.clock.warnings, *for_rows, *doubts])
            ),
        )
