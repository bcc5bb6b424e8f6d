"""Collects the events of one or more tables in compact arrays, and makes them a trace."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from cachebench.io.readers.building.arranging import (
    Columns,
    arrange,
    has_new_copies,
    of_requests,
    sort_by_time,
)
from cachebench.io.readers.building.columns import ATTRIBUTE, GrowingColumns
from cachebench.io.readers.building.fleets import NodeWatch
from cachebench.io.readers.building.items import ItemCollector
from cachebench.io.readers.building.joins import LoggedEvents
from cachebench.io.readers.building.memory_budget import MemoryBudget
from cachebench.io.readers.building.plausibility import (
    check_named_columns,
    doubts_about,
    doubts_about_chains,
    refuse_row_numbers,
)
from cachebench.io.readers.building.runs import Run
from cachebench.io.readers.building.sampling import is_sampled
from cachebench.io.readers.building.skipped_rows import Part, SkippedRows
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
from cachebench.trace import Sample, Skipped, Source, Trace
from cachebench.trace.events import Codes

Stage = tuple[Table, Roles, Iterable[RowBatch]]
"""Rows of a file that have the same columns."""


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
        self._nodes = NodeWatch()
        self._files: list[str] = []
        self._file_events: list[int] = []

    @property
    def events(self) -> int:
        """The requests, writes and deletes that were kept so far."""
        return self._columns.events

    @property
    def is_full(self) -> bool:
        return self.requests == self._options.limit

    def add(
        self,
        parts: Sequence[Part],
        stages: Iterable[Stage],
        advance: Callable[[RowBatch], float | None],
    ) -> None:
        """`advance` is told of each batch, and says what share of all the input is then read."""
        first_lines, limit = np.array([part.first_line for part in parts]), self._options.limit
        events = np.zeros(len(parts), np.int64)
        accounts: list[SkippedRows] = []
        with self._items.working():
            for table, roles, batches in stages:
                if not accounts:
                    self._begin(parts[0].name, table, roles)
                    accounts = [SkippedRows(p, self._options, bool(table.wrappers)) for p in parts]
                self._tables[-1] = (parts[0].name, table.format, roles)
                screen = Screen(table, roles, self.clock, self._options)
                for rows in () if self.is_full else batches:
                    screened = screen(rows, limit and limit - self.requests)
                    is_kept = self._append(screened, roles)
                    for part, own, taken in _by_part(screened.rows, first_lines):
                        accounts[part].add(taken)
                        events[part] += np.count_nonzero(is_kept[own])
                    self._check_memory(advance(rows))
                    if self.is_full:
                        break
        for account in accounts:
            account.check()
        self._skipped_rows += accounts
        self._files += [part.name for part in parts]
        self._file_events += events.tolist()

    def finish(self, names: Iterable[str], warnings: Iterable[str] = ()) -> Trace:
        names = tuple(names)
        if not self._kept_requests:
            raise InputError(self._explain_emptiness(names))
        _, _, roles = self._tables[0]
        columns, values = self._columns.finish(), self._columns.attribute_values()
        columns["item"], keys, size = self._items.finish()
        if not (self._items.has_changing_sizes and has_new_copies(columns)):
            columns.pop("size", None)
        logged = self._join(columns, roles)
        is_wanted = INPUT_FILE in self._options.asked_attributes
        is_wanted |= self._options.keeps_all and logged.is_fleet
        if is_wanted and INPUT_FILE not in values:
            values[INPUT_FILE] = pl.Series(["", *self._files])
            columns[ATTRIBUTE + INPUT_FILE] = logged.file_numbers()
        position, operation = columns.pop("position", None), columns.get("operation")
        requested = None if position is None else of_requests(position, operation)
        sample = self._sample(requested, logged.requests)
        time = logged.time
        if time is None:
            time = self._numbers(len(columns["item"]), position, operation, sample)
        falls = sum(int(np.sum(time[1:][piece] < time[piece])) for piece in pieces(len(time) - 1))
        if falls:
            sort_by_time(time, columns)
        if shift := min(math.floor(time[0]), 0):
            time -= float(shift)
        events = arrange(time, columns, values, keys, size, falls > 0 or logged.were_moved)
        refuse_row_numbers(events, roles, names[0])
        doubts = doubts_about(events, logged.origin + shift, falls, roles)
        doubts += check_named_columns(events, roles, self._options, names[0])
        doubts += [] if sample else doubts_about_chains(events)
        return Trace(
            **vars(events),
            has_clock=bool(roles.time),
            origin=logged.origin + shift,
            source=self._source(names, [*warnings, *logged.warnings, *doubts], logged.skipped),
            sample=sample,
        )

    def _join(self, columns: Columns, roles: Roles) -> LoggedEvents:
        bounds = pairwise(accumulate(self._file_events, initial=0))
        runs = [Run(file, start, stop) for file, (start, stop) in enumerate(bounds) if start < stop]
        time, origin = self.clock.finish() if roles.time else (None, 0)
        logged = LoggedEvents(self._files, runs, columns, time, origin, self.requests)
        if self._nodes.warning:
            logged.warnings, logged.is_fleet = [self._nodes.warning], True
        logged.join(self._options.overlap, self.clock, roles.is_by_node)
        return logged

    def _numbers(
        self, events: int, position: Integers | None, operation: Codes | None, sample: Sample | None
    ) -> Floats:
        """The time of a log with no clock: how many of its requests came before each event."""
        time, requests = long_array(events, np.float64), 0
        if position is not None:
            time[:] = position
            return time
        for piece in pieces(events):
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

    def _sample(self, position: Integers | None, requests: int) -> Sample | None:
        stored, rate = self._stored_sample, self._options.sample
        if stored and (rate or len(self._tables) > 1 or len(stored.position) != self.requests):
            raise InputError(
                "a converted sample stands for its whole log only when it is read whole and alone. "
                "Apply --where, --limit and --sample to the logs that it was made from."
            )
        if rate is None or position is None:
            return stored
        if not self._logged_bytes:
            return Sample(rate, requests, position)
        logged_bytes = self._logged_bytes * (requests / self.requests)  # Less those of repeats.
        kept_bytes = self._kept_bytes * (len(position) / self._kept_requests)
        return Sample(rate, requests, position, logged_bytes, kept_bytes)

    def _begin(self, name: str, table: Table, roles: Roles) -> None:
        self._stored_sample = self._stored_sample or table.sample
        self._warnings += [f"{name}: {warning}" for warning in (*table.warnings, *roles.warnings)]
        self._wrappers |= dict.fromkeys(table.wrappers)
        self._offers_cost |= "upstream" in table.fields and "cost" not in roles.fields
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

    def _append(self, batch: Screened, roles: Roles) -> Flags:
        """Return which rows were kept."""
        is_kept, is_request, columns = batch.is_event, batch.is_request, dict(batch.details)
        if "depth" in columns:
            columns["chain"] = self._chains + np.cumsum(columns.pop("depth") == 0)
            self._chains = int(columns["chain"][-1])
        may_refetch = roles.fields.keys() & {"operation", "status"} and not roles.scores_writes
        if batch.size is not None and may_refetch:
            columns["size"] = batch.size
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
        if roles.time:
            self.clock.keep(kept)
        for column in roles.node:
            self._nodes.look(batch, column)
        return is_kept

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

    def _source(self, names: tuple[str, ...], doubts: list[str], repeats: list[Skipped]) -> Source:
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
            skipped=(*(rows for each in self._skipped_rows for rows in each.skipped), *repeats),
            warnings=tuple(
                dict.fromkeys([*self._warnings, *self.clock.warnings, *for_rows, *doubts])
            ),
        )


def _by_part(rows: RowBatch, first_lines: Integers) -> Iterator[tuple[int, slice, RowBatch]]:
    """Each file that has some of `rows`: its number, their places, and those rows."""
    if len(first_lines) == 1:
        yield 0, slice(None), rows
        return
    cuts, bare = (
        np.append(rows.line.searchsorted(first_lines), len(rows)),
        replace(rows, columns={}),
    )
    for part in np.flatnonzero(np.diff(cuts)).tolist():
        yield part, slice(*cuts[part : part + 2]), bare.take(np.arange(*cuts[part : part + 2]))
