"""A trace's requests, writes and deletes as one series of events, as a setup understands them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cachebench.simulator.buffers import as_index
from cachebench.simulator.policy import Run
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.support.deferred import pl
from cachebench.support.spilling import long_array
from cachebench.trace import Trace
from cachebench.trace.events import Codes, Operation, Status

READ, WRITE = int(Operation.READ), int(Operation.WRITE)
DELETE, EXPIRE = int(Operation.DELETE), int(Operation.EXPIRE)
PASS = 15  # A request that goes to the origin, and whose answer is not stored.

_LOOKAHEAD = 16


class EventStream(NamedTuple):
    """An entry for each event. An array that would say nothing is empty."""

    items: Items
    times: Floats
    operations: Codes
    is_request: Flags
    lifetimes: Floats
    """The time to live of a copy that the event stores. NaN if nothing says."""
    ttl: float
    """That of every event, if `lifetimes` is empty."""
    latencies: Floats
    """How long a fetch for the event takes."""
    latency: float
    """That of every event, if `latencies` is empty."""
    versions: Items
    """Where sizes change, the event's version of its item. A first one has the item's number."""
    owners: Items
    """The item of each version."""
    bytes: Integers
    """The size of each version, or else of each item."""
    catalogue: int
    """The trace's items, and the keys that are only written."""

    def of_requests(self, values: NDArray[Any]) -> NDArray[Any]:
        """The requests' part of an array with an entry for each event."""
        return values[self.is_request] if len(self.is_request) else values

    def for_events(self, values: NDArray[Any]) -> NDArray[Any]:
        """The other way round, with zeros for the events that are not requests."""
        return _merged(self.is_request, values, None, values.dtype, 0)

    def event_of(self, request: int) -> int:
        return int(np.flatnonzero(self.is_request)[request]) if len(self.is_request) else request

    def requests_before(self, events: NDArray[Any]) -> NDArray[Any]:
        if not len(self.is_request):
            return events
        return np.asarray(np.searchsorted(np.flatnonzero(self.is_request), events))

    def owners_of(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """The item of each number, which may be an item's or a version's."""
        return self.owners[numbers] if len(self.owners) else numbers

    def for_versions(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array with an entry for each item, as one with an entry for each of `bytes`."""
        return values[self.owners] if len(self.owners) and len(values) else values

    def all_operations(self) -> Codes:
        return self.operations if len(self.operations) else np.zeros(len(self.items), np.uint8)

    def all_lifetimes(self) -> Floats:
        return self.lifetimes if len(self.lifetimes) else np.full(len(self.items), self.ttl)


def stream_of(run: Run, for_server: bool = False, with_versions: bool = False) -> EventStream:
    """Made once, for all the policies and capacities of a replay.

    A server's stream spreads the requests of one tick of the clock over that tick, and takes a web
    response's time to live from that response alone. Without versions, an item has its largest
    size throughout.
    """
    trace, setup = run.trace, run.setup
    ttl = math.nan if setup.ttl is None else float(setup.ttl)
    spreads = for_server or setup.outruns_clock(trace)
    lifetimes = setup.ttl_for, setup.ttl if setup.ttl_for else setup.ttl is None
    name = "events", trace, setup.writes, lifetimes, for_server, spreads
    stream = run.shared.get(name, lambda: _compose(trace, setup, for_server, spreads))
    if with_versions:
        stream = run.shared.get((*name, "versions"), lambda: _versioned(stream, trace, setup))
    if setup.latency is None and (logged := trace.details.latency) is not None:
        name_of_timed = "latencies", trace, setup.writes
        latencies = run.shared.get(name_of_timed, lambda: latencies_of(stream, logged))
        stream = stream._replace(latencies=latencies)
    return stream._replace(ttl=ttl, latency=float(setup.latency or 0))


def latencies_of(stream: EventStream, logged: NDArray[np.float32]) -> Floats:
    """For each event, from those of the requests."""
    merged = _merged(stream.is_request, logged, None, np.float32, math.nan)
    return filled_latencies(stream.items, merged, stream.catalogue)


def filled_latencies(items: Items, logged: NDArray[np.float32], catalogue: int) -> Floats:
    """One that is not logged is its item's last, or else its next, or else the median."""
    latencies = long_array(len(logged), np.float64)
    np.minimum(logged, np.finfo(np.float64).max, out=latencies)
    known = latencies[~np.isnan(logged)]
    _fill_gaps(items, latencies, catalogue, True, float(np.median(known)) if len(known) else 0.0)
    return frozen(latencies, np.float64)


def following_events(run: Run) -> Integers:
    """For each event, the next that reads, writes or deletes its item; or `events + item`."""

    def link() -> Integers:
        stream = stream_of(run)
        events = len(stream.items)
        following = long_array(events, np.int64)
        _link(stream.items, stream.operations, np.arange(stream.catalogue) + events, following)
        return frozen(following, np.int64)

    return run.shared.get(("following events", run.trace, run.setup.writes), link)


def all_keys(trace: Trace) -> "pl.Series":
    """The keys of a stream's catalogue."""
    changes = trace.changes
    return trace.keys if changes is None else pl.concat([trace.keys, changes.other_keys])


@inline
def operation_at(stream: EventStream, event: int) -> int:
    return as_index(stream.operations[event]) if len(stream.operations) else READ


@inline
def lifetime_at(stream: EventStream, event: int, otherwise: float) -> float:
    lifetime = stream.lifetimes[event] if len(stream.lifetimes) else stream.ttl
    return otherwise if math.isnan(lifetime) else lifetime


@inline
def sets_lifetime(stream: EventStream, event: int) -> bool:
    """Whether an EXPIRE counts. It does not for an item whose time to live a flag gives."""
    return len(stream.lifetimes) > 0 and not math.isnan(stream.lifetimes[event])


@inline
def latency_at(stream: EventStream, event: int) -> float:
    return stream.latencies[event] if len(stream.latencies) else stream.latency


@inline
def version_at(stream: EventStream, event: int) -> int:
    return as_index(stream.versions[event] if len(stream.versions) else stream.items[event])


def _compose(trace: Trace, setup: Setup, for_server: bool, spreads: bool) -> EventStream:
    details, catalogue, sizes = trace.details, trace.items, trace.size
    if (changes := trace.changes) is not None:
        catalogue += len(changes.other_keys)
        if sizes is not None and changes.other_sizes is not None:
            sizes = np.append(sizes, changes.other_sizes)
    events = _Interleaving(trace)
    items = events.merge(trace.item, "item", np.int32)
    times = events.merge(trace.spread_time if spreads else trace.time, "time", np.float64)
    if spreads and len(events.is_request):
        times = np.maximum.accumulate(times)
    requested = details.operation
    if details.is_unfilled is not None:
        requested = np.where(details.is_unfilled, PASS, READ if requested is None else requested)
    operations = events.merge(requested, "operation", np.uint8, READ)

    lifetimes = np.zeros(0)
    if setup.ttl is None:
        logged = events.merge(details.ttl, "ttl", np.float32, math.nan)
        # To the millisecond, since 0.7 in 32 bits is less than 0.7 seconds.
        lifetimes = logged.astype(np.float64)
        np.maximum(lifetimes.round(3, out=lifetimes), 0.0, out=lifetimes)
        if not (for_server and details.response is not None):
            _fill_gaps(items, lifetimes, catalogue, for_server or trace.source.fills > 0)
    if setup.ttl_for:
        lifetimes = _ruled_lifetimes(trace, setup, items, operations, lifetimes)

    if setup.writes == "invalidate":
        operations = np.where(operations == WRITE, np.uint8(DELETE), operations)
    elif setup.writes == "ignore":
        operations = np.where(np.isin(operations, (WRITE, DELETE)), np.uint8(READ), operations)
    kept = events.kept(setup)
    return EventStream(
        kept(items, np.int32),
        kept(times, np.float64),
        kept(operations, np.uint8),
        kept(events.is_request, np.bool_),
        kept(lifetimes, np.float64),
        math.nan,
        frozen([], np.float64),
        0.0,
        frozen([], np.int32),
        frozen([], np.int32),
        frozen([] if sizes is None else sizes, np.int64),
        catalogue,
    )


class _Interleaving:
    """Where a trace's writes and deletes stand among its requests, up to the last request."""

    def __init__(self, trace: Trace) -> None:
        self.is_request: Flags = np.zeros(0, np.bool_)
        self._changes = changes = trace.changes
        if changes is not None:
            earlier = slice(np.searchsorted(changes.position, trace.requests))
            self._changes = changes = changes.select(earlier)
            self.is_request = long_array(trace.requests + len(changes.item), np.bool_, True)
            self.is_request[changes.position + np.arange(len(changes.item))] = False

    def merge(self, of_requests: Any, name: str, dtype: DTypeLike, fill: float = 0) -> NDArray[Any]:
        """A column of the requests together with the changes' column of this name."""
        of_changes = getattr(self._changes, name, None)
        return _merged(self.is_request, of_requests, of_changes, dtype, fill)

    def kept(self, setup: Setup) -> Callable[[NDArray[Any], DTypeLike], NDArray[Any]]:
        """A function that takes from a merged column the events that `setup` replays."""
        rows: Flags | slice = slice(None)
        if setup.writes == "ignore" and self._changes is not None:
            rows = self.is_request | (self.merge(None, "operation", np.uint8) == EXPIRE)
        return lambda column, dtype: frozen(column[rows] if len(column) else column, dtype)


def _merged(
    is_request: Flags, of_requests: Any, of_changes: Any, dtype: DTypeLike, fill: float
) -> NDArray[Any]:
    if of_requests is None and of_changes is None:
        return frozen([], dtype)
    if not len(is_request):
        return frozen(of_requests, dtype)
    merged = long_array(len(is_request), dtype)
    merged[is_request] = fill if of_requests is None else of_requests
    merged[~is_request] = fill if of_changes is None else of_changes
    return frozen(merged, dtype)


def _ruled_lifetimes(
    trace: Trace, setup: Setup, items: Items, operations: Codes, logged: Floats
) -> Floats:
    from cachebench.trace.patterns import values_by_pattern

    ruled = values_by_pattern(all_keys(trace), setup.ttl_for, math.nan)[items]
    if setup.ttl is not None:
        ruled[np.isnan(ruled)] = setup.ttl
    is_free = np.isnan(ruled)
    if len(operations):
        ruled[operations == EXPIRE] = math.nan
    return np.where(is_free, logged, ruled) if len(logged) else ruled


def _versioned(stream: EventStream, trace: Trace, setup: Setup) -> EventStream:
    """A copy lasts until the next write or refetch, and has the largest size logged for it."""
    if trace.details.size is None:
        return stream
    details, events = trace.details, _Interleaving(trace)
    kept, is_fetched = events.kept(setup), np.full(trace.requests, trace.source.fills > 0)
    if details.status is not None:
        is_fetched |= np.isin(details.status, (Status.MISS, Status.EXPIRED))
    if details.response is not None:
        is_fetched &= np.isin(details.response, (0, 200))
    sizes = kept(events.merge(details.size, "size", np.int64), np.int64)
    is_new = kept(events.merge(is_fetched, "", np.bool_, True), np.bool_) & (sizes > 0)
    most = stream.catalogue + int(np.count_nonzero(is_new))
    owners, of_version = np.arange(most, dtype=np.int32), np.resize(stream.bytes, most)
    starts, versions = long_array(len(sizes), np.int64), long_array(len(sizes), np.int32)
    _size_copies(
        stream.items, sizes, is_new, np.zeros(stream.catalogue, np.int64), of_version, starts
    )
    current = owners[: stream.catalogue].copy()
    count = _number_versions(stream.items, starts, current, versions, owners, of_version)
    return stream._replace(
        versions=frozen(versions, np.int32),
        owners=frozen(owners[:count], np.int32),
        bytes=frozen(of_version[:count], np.int64),
    )


def _fill_gaps(
    items: Items, values: Floats, catalogue: int, backward: bool, otherwise: float = math.nan
) -> None:
    """Replace each NaN by its item's last value; or, if `backward`, its next or `otherwise`."""
    if not np.isnan(values).any():
        return
    _carry(items, values, np.full(catalogue, math.nan), 1)
    if backward:
        _carry(items, values, np.full(catalogue, otherwise), -1)


@kernel
def _carry(items: Items, values: Floats, last: Floats, step: int) -> None:
    end = len(items) - 1
    for count in range(len(items)):
        event = count if step > 0 else end - count
        prefetch_row(last, items[min(max(event + 2 * step * _LOOKAHEAD, 0), end)])
        item, value = as_index(items[event]), values[event]
        carried = last[item]
        values[event] = last[item] = carried if math.isnan(value) else value


@kernel
def _size_copies(
    items: Items,
    sizes: Integers,
    is_new: Flags,
    largest: Integers,
    first: Integers,
    starts: Integers,
) -> None:
    """Note the size of each copy at the event that `starts` it, and of each item's `first`."""
    for event in range(len(items) - 1, -1, -1):
        item = items[event]
        largest[item] = max(largest[item], sizes[event])
        if largest[item]:
            first[item] = largest[item]
        if is_new[event]:
            starts[event], largest[item] = largest[item], 0


@kernel
def _number_versions(
    items: Items, starts: Integers, current: Items, versions: Items, owners: Items, bytes: Integers
) -> int:
    count = len(current)
    for event in range(len(items)):
        item = items[event]
        if starts[event] and starts[event] != bytes[current[item]]:
            current[item], owners[count], bytes[count] = count, item, starts[event]
            count += 1
        versions[event] = current[item]
    return count


@kernel
def _link(items: Items, operations: Codes, upcoming: Integers, following: Integers) -> None:
    for event in range(len(items) - 1, -1, -1):
        prefetch_row(upcoming, items[max(event - _LOOKAHEAD, 0)])
        following[event] = upcoming[items[event]]
        if len(operations) == 0 or operations[event] != EXPIRE:
            upcoming[items[event]] = event
