"""A trace: who was requested, and when."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.support.memo import Memo
from cachebench.support.spilling import count_where, long_array
from cachebench.support.units import format_count, format_duration
from cachebench.trace.events import COUNTED_OPERATIONS, Changes, Codes, Details, Operation, Status
from cachebench.trace.keys import KeysField
from cachebench.trace.recording import Recording

_WRITE = int(Operation.WRITE)

DATES = "date"
"""The `time_unit` of a clock that is written as dates."""


@dataclass(frozen=True)
class Skipped:
    """Rows that were left out for one reason."""

    reason: str
    count: int
    file: str
    first_line: int


@dataclass(frozen=True)
class Source:
    """What was read, and how it was understood."""

    files: tuple[str, ...] = ()
    format: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)
    """The column behind each of the roles that the file fills."""
    time_unit: str | None = None
    skipped: tuple[Skipped, ...] = ()
    warnings: tuple[str, ...] = ()
    logged_operations: tuple[Operation, ...] = ()
    """The kinds of operation that the log tells apart, so that a count of 0 means none."""
    wrappers: tuple[str, ...] = ()
    """What was taken off each line, the outermost first."""
    resized: int = 0
    """The items whose largest size was logged only after their first request."""
    offers_cost: bool = False
    """Whether `--cost-col upstream` would give each miss the time that the origin took."""
    recording: Recording | None = None
    """What the server said of itself, if `cachebench record` wrote the file."""
    rekeyed: tuple[str, ...] = ()
    """The what-ifs that changed the logged keys, as flags."""
    page_size: int | None = None
    """If requests were cut into pages: the bytes in one."""
    fills: int = 0
    """The writes that `without_fills` took out."""
    written: pl.DataFrame | None = field(default=None, compare=False)
    """What Redis's writes say of each key: see `servers.redis.written`."""


@dataclass(frozen=True, eq=False)
class Sample:
    """How a trace that keeps only some of the keys relates to the whole log."""

    rate: float
    """The chance with which each key was kept."""
    requests: int
    """The requests of the whole log."""
    position: Integers
    """For each kept request, how many requests of the whole log came before it."""
    logged_bytes: float | None = None
    """The sum of the sizes logged on the whole log's requests, where it is known."""
    kept_bytes: float | None = None
    """The same sum over the kept requests."""


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Requests in order of time. Items are numbered from 0 in order of their first request."""

    time: Floats
    """Seconds since `origin`, sorted; or the request's number, without a clock."""
    item: Items
    keys: KeysField = KeysField()  # noqa: RUF009
    """Each item's key, as exact text, in a polars Series."""
    size: Integers | None = None
    """Each item's largest logged size in bytes, at least 1; None if the log has no sizes."""
    has_clock: bool = True
    origin: int = 0
    """Whole seconds taken off the logged clock, so that `time` keeps its finest digits."""
    source: Source = field(default_factory=Source)
    sample: Sample | None = None
    details: Details = field(default_factory=Details)
    changes: Changes | None = None

    def __post_init__(self) -> None:
        if len(self.item) == 0:
            raise InputError("the trace has no requests.")
        object.__setattr__(self, "time", frozen(self.time, np.float64))
        object.__setattr__(self, "item", frozen(self.item, np.int32))
        if self.size is not None:
            object.__setattr__(self, "size", frozen(self.size, np.int64))
        # Kernels index without checks, so nothing malformed may reach them.
        sizes = self.items if self.size is None else len(self.size)
        if len(self.time) != self.requests or sizes != self.items:
            raise InputError("a trace needs one time a request, and one size an item.")
        if _count_items(self.time, self.item) != self.items or not np.isfinite(self.duration):
            raise InputError(
                "a trace needs sorted, finite times and items numbered by first request. "
                "Build it with read_trace."
            )
        self.details.require_length(self.requests)
        if self.changes is not None:
            self.changes.check(self.requests, self.items, sized=self.size is not None)

    @property
    def requests(self) -> int:
        return len(self.item)

    @property
    def items(self) -> int:
        return len(vars(self)["keys"])

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def counts(self) -> Integers:
        """Each item's number of requests."""
        counts = np.zeros(self.items, np.int64)
        _count_requests(self.item, counts)
        return frozen(counts, np.int64)

    @cached_property
    def tick(self) -> float:
        """The clock's step in seconds if it is so coarse that requests share a time, else 0."""
        shortest, has_ties = _shortest_step(self.time)
        return shortest if has_ties and np.isfinite(shortest) else 0.0

    @cached_property
    def spread_time(self) -> Floats:
        """`time`, with requests that share a tick spread evenly over it, in file order.

        A gap of zero is an artefact of the clock, so ages and timers are measured on this one.
        """
        if self.tick == 0:
            return self.time
        spread = long_array(self.requests, np.float64)
        _spread(self.time, self.tick, spread)
        return frozen(spread, np.float64)

    def head(self, requests: int) -> Trace:
        """The first `requests` requests, as if the log ended there. Items keep their numbers."""
        if requests >= self.requests:
            return self
        item = self.item[:requests]
        items = int(item.max(initial=-1)) + 1
        sample = self.sample and Sample(
            self.sample.rate, int(self.sample.position[requests]), self.sample.position[:requests]
        )
        return replace(
            self,
            time=self.time[:requests],
            item=item,
            keys=self.keys[:items],
            size=None if self.size is None else self.size[:items],
            sample=sample,
            details=self.details.select(slice(requests)),
            changes=self._changes_before(requests, items),
        )

    def _changes_before(self, requests: int, items: int) -> Changes | None:
        """Items from `items` on are not requested by then, so they join the other keys."""
        changes = self.changes
        if changes is None:
            return None
        sizes = None
        if self.size is not None and changes.other_sizes is not None:
            sizes = np.append(self.size[items:], changes.other_sizes)
        keys = pl.concat([self.keys[items:], changes.other_keys])
        earlier = changes.select(slice(np.searchsorted(changes.position, requests, "right")))
        return replace(earlier, other_keys=keys, other_sizes=sizes)

    def to_polars(self) -> pl.DataFrame:
        """One row a request: `time` (seconds since `origin`), `key`, any `size` and attributes."""
        columns = {"time": self.time, "key": self.keys.gather(self.item)}
        if self.size is not None:
            columns["size"] = self.size[self.item]
        for name, attribute in self.details.attributes.items():
            columns.setdefault(name, attribute.to_polars())
        return pl.DataFrame(columns)

    def summary(self) -> dict[str, Any]:
        """The `trace` object of the JSON output."""
        return {
            "requests": self.requests,
            "items": self.items,
            "skipped": sum(rows.count for rows in self.source.skipped),
            "duration": self.duration,
            "has_clock": self.has_clock,
            "format": self.source.format,
            "sample": self.sample and self.sample.rate,
            "reads": self.count(Operation.READ),
            "writes": self.count(Operation.WRITE),
            "deletes": self.count(Operation.DELETE),
            "logged_hit_ratio": self.logged_hit_ratio,
        }

    def count(self, operation: Operation) -> int | None:
        """The operations of one kind, requests or not; None if the log does not tell."""
        requested = self.details.operation
        is_told = requested is not None or self.changes is not None
        if operation not in (COUNTED_OPERATIONS if is_told else self.source.logged_operations):
            return None
        is_it = partial(np.equal, np.uint8(operation))
        count = 0 if self.changes is None else count_where(self.changes.operation, is_it)
        if requested is None:
            return count + self.requests * (operation == Operation.READ)
        return count + count_where(requested, is_it)

    @cached_property
    def recording(self) -> Recording | None:
        """What the server said of itself, while that still holds for these requests."""
        recording = self.source.recording
        return recording if recording and recording.describes(self.item, self.keys) else None

    @property
    def is_surveyed(self) -> bool:
        """Whether it is known what the server held when these requests began."""
        return self.recording is not None and self.recording.is_surveyed

    @cached_property
    def derived(self) -> Memo:
        """Work that all its replays share."""
        return Memo()

    @cached_property
    def logged_hit_ratio(self) -> float | None:
        """Hits over the requests that the log gives a cache status; None if it has none."""
        status, recording = self.details.status, self.recording
        if status is None and recording is not None and recording.counters is not None:
            return recording.counters.hit_ratio(self.time[0], self.time[-1])
        if status is None or not count_where(status, _tells_of_the_cache):
            return None
        hits = count_where(status, partial(np.equal, np.uint8(Status.HIT)))
        return hits / count_where(status, partial(np.not_equal, np.uint8(Status.UNKNOWN)))

    def __repr__(self) -> str:
        span = f"over {format_duration(self.duration)}" if self.has_clock else "with no clock"
        requests, items = format_count(self.requests, "request"), format_count(self.items, "item")
        return f"<Trace of {requests} for {items} {span}>"


def _tells_of_the_cache(status: Codes) -> Flags:
    return (status >= Status.HIT) & (status <= Status.EXPIRED)


def logged_requests(trace: Trace) -> int:
    """The requests of the whole log, of which `trace` may be a sample."""
    return trace.requests if trace.sample is None else trace.sample.requests


def kept_share(trace: Trace) -> float:
    """The share of the whole log's keys that `trace` holds."""
    return 1.0 if trace.sample is None else trace.sample.rate


def cold_items(trace: Trace) -> Flags:
    """For each item, whether no write comes before its first request."""
    is_cold, changes = np.ones(trace.items, np.bool_), trace.changes
    if changes is not None:
        _mark_written(trace.item, changes.position, changes.item, changes.operation, is_cold)
    return is_cold


def number_by_first_request(labels: Items, catalogue: int) -> tuple[Items, Items]:
    """Renumber `labels`, each below `catalogue`, in place. Return them, and each item's label."""
    item_of = np.full(catalogue, -1, np.int32)
    label_of = np.empty(catalogue, np.int32)
    return labels, label_of[: _renumber(labels, item_of, label_of)]


@kernel
def _renumber(labels: Items, item_of: Items, label_of: Items) -> int:
    items = 0
    for now in range(len(labels)):
        label = labels[now]
        if item_of[label] < 0:
            item_of[label], label_of[items] = items, label
            items += 1
        labels[now] = item_of[label]
    return items


@kernel
def _mark_written(
    item: Items, position: Integers, changed: Items, operation: Codes, is_cold: Flags
) -> None:
    """Items are numbered by first request, so those requested so far are all the lowest."""
    request, highest = 0, -1
    for change in range(len(changed)):
        while request < position[change]:
            request, highest = request + 1, max(highest, item[request])
        if operation[change] == _WRITE and highest < changed[change] < len(is_cold):
            is_cold[changed[change]] = False


@kernel
def _count_items(time: Floats, item: Items) -> int:
    """The number of distinct items, or -1 if the times or the numbering are out of order."""
    items = 0
    for now in range(len(item)):
        if not (0 <= item[now] <= items and time[max(now - 1, 0)] <= time[now]):
            return -1
        items += item[now] == items
    return items


@kernel
def _count_requests(item: Items, counts: Integers) -> None:
    for now in range(len(item)):
        counts[item[now]] += 1


@kernel
def _shortest_step(time: Floats) -> tuple[float, bool]:
    shortest, has_ties = np.inf, False
    for now in range(1, len(time)):
        step = time[now] - time[now - 1]
        if step == 0:
            has_ties = True
        elif step < shortest:
            shortest = step
    return shortest, has_ties


@kernel
def _spread(time: Floats, tick: float, spread: Floats) -> None:
    first = 0
    for end in range(1, len(time) + 1):
        if end == len(time) or time[end] != time[first]:
            for now in range(first, end):
                spread[now] = time[first] + tick * (now - first) / (end - first)
            first = end
