"""Collects the requests of one or more tables in compact arrays, and makes them a trace."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cachebench.readers.building import memory
from cachebench.readers.building.keys import KeyTable, is_sampled
from cachebench.readers.building.ledger import RowLedger
from cachebench.readers.building.plausibility import doubts_about
from cachebench.readers.fields.roles import Roles
from cachebench.readers.fields.screening import Screen, Screened
from cachebench.readers.fields.times import TimeReader
from cachebench.readers.options import Options
from cachebench.readers.rows.table import RowBatch, Table
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.errors import InputError
from cachebench.trace import Sample, Source, Trace, number_by_first_request


class TraceBuilder:
    def __init__(self, options: Options) -> None:
        self._options = options
        self.clock = TimeReader(options)
        self.requests = 0
        """The requests so far, sampled or not."""
        self._keys = KeyTable()
        # A bytearray grows in place, where joining arrays would need the memory twice.
        self._item, self._size, self._position = bytearray(), bytearray(), bytearray()
        self._tables: list[tuple[str, str, Roles]] = []
        self._stored_sample: Sample | None = None
        self._ledgers: list[RowLedger] = []
        self._warnings: list[str] = []
        self._available = memory.available_bytes()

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
        ledger = RowLedger(name, self._options)
        self._ledgers.append(ledger)
        for rows in batches:
            screened = screen(rows, limit and limit - self.requests)
            ledger.add(screened.rows)
            self._append(screened, bool(roles.time))
            self._check_memory(advance(rows))
            if self.is_full:
                break
        ledger.check()

    def finish(self, names: Iterable[str], warnings: Iterable[str] = ()) -> Trace:
        names = tuple(names)
        if not self._item:
            raise InputError(self._explain_emptiness(names))
        _, _, roles = self._tables[0]
        item, keys = np.frombuffer(self._item, np.int32), self._keys.finish()
        size = np.frombuffer(self._size, np.int64)
        size = np.pad(size, (0, len(keys) - len(size))) if size.any() else size[:0]
        sample = self._sample()
        if roles.time:
            time, origin = self.clock.finish()
        else:
            time = sample.position.astype(float) if sample else np.arange(len(item), dtype=float)
            origin = 0
        if falls := int(np.count_nonzero(time[1:] < time[:-1])):
            item[:] = item[np.argsort(time, kind="stable")]
            time.sort(kind="stable")
            item, label = number_by_first_request(item, len(keys))
            keys, size = keys.gather(label), size[label] if len(size) else size
        doubts = doubts_about(time, origin, falls, keys, roles)
        if time[0] < 0:
            shift = math.floor(time[0])
            time -= float(shift)
            origin += shift
        return Trace(
            time=time,
            item=item,
            keys=keys,
            size=np.maximum(size, 1) if len(size) else None,
            has_clock=bool(roles.time),
            origin=origin,
            source=self._source(names, [*warnings, *doubts]),
            sample=sample,
        )

    def _sample(self) -> Sample | None:
        stored, rate = self._stored_sample, self._options.sample
        if stored and (rate or len(self._tables) > 1 or len(stored.position) != self.requests):
            raise InputError(
                "a converted sample stands for its whole log only when it is read whole and alone. "
                "Apply --where, --limit and --sample to the logs that it was made from."
            )
        position = np.frombuffer(self._position, np.int64)
        return Sample(rate, self.requests, position) if rate else stored

    def _begin(self, name: str, table: Table, roles: Roles) -> None:
        self._stored_sample = self._stored_sample or table.sample
        self._warnings += [f"{name}: {warning}" for warning in (*table.warnings, *roles.warnings)]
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
        is_kept, requests = batch.is_request, int(np.count_nonzero(batch.is_request))
        if self._options.sample:
            is_kept = is_kept & is_sampled(batch.key, self._options.sample)
            self._position += (self.requests + np.flatnonzero(is_kept[batch.is_request])).data
        self.requests += requests
        kept: Flags | slice = slice(None) if is_kept.all() else is_kept
        item = self._keys.number(batch.key[kept])
        self._item += item.data
        if has_clock:
            self.clock.keep(kept)
        if batch.size is not None:
            self._size += bytes(8 * self._keys.items - len(self._size))
            _keep_largest(item, batch.size[kept], np.frombuffer(self._size, np.int64))

    def _check_memory(self, share: float | None) -> None:
        if self._options.limit:
            share = max(share or 0, self.requests / self._options.limit) if share else None
        memory.check_fit(
            *(len(self._item) // 4, self._keys.items, self._keys.text_bytes),
            share=share,
            rate=self._options.sample or 1,
            available=self._available,
        )

    def _explain_emptiness(self, names: tuple[str, ...]) -> str:
        if self.requests:
            return f"{', '.join(names)}: --sample kept none of the keys. Give a larger share."
        reasons = (ledger.explain_emptiness() for ledger in self._ledgers)
        is_empty = f"{', '.join(names)}: empty, with no requests. Check that it is the right file."
        return next(filter(None, reasons), is_empty)

    def _source(self, names: tuple[str, ...], doubts: list[str]) -> Source:
        formats = list(dict.fromkeys(format for _, format, _ in self._tables))
        if len({roles.key for _, _, roles in self._tables}) > 1 or len(formats) > 1:
            doubts.append(
                "the files differ in format or key column. "
                "Requests are for one item only where their keys are the same text."
            )
        for_rows = [warning for ledger in self._ledgers for warning in ledger.warnings]
        return Source(
            files=names,
            format=", ".join(formats),
            columns=self._tables[0][2].describe(),
            time_unit=self.clock.unit,
            skipped=tuple(rows for ledger in self._ledgers for rows in ledger.skipped),
            warnings=tuple(
                dict.fromkeys([*self._warnings, *self.clock.warnings, *for_rows, *doubts])
            ),
        )


@kernel
def _keep_largest(item: Items, size: Floats, largest: Integers) -> None:
    for row in range(len(item)):
        largest[item[row]] = max(largest[item[row]], int(size[row]))
