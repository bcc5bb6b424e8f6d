"""A trace's requests, writes and deletes as one series of events, as a setup understands them."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cachebench.simulator.buffers import as_index
from cachebench.simulator.setup import Setup, Writes
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.support.spilling import long_array
from cachebench.trace import Trace
from cachebench.trace.events import Codes, Operation

READ, WRITE, DELETE, EXPIRE = map(int, Operation)

_LOOKAHEAD = 16


@dataclass(frozen=True, eq=False)
class EventStream:
    """An entry for each event. An array that would say nothing is empty."""

    items: Items
    times: Floats
    operations: Codes
    lifetimes: Floats
    """The last time to live that was logged for the event's item."""
    is_request: Flags
    catalogue: int
    """The trace's items, and the keys that are only written."""
    bytes: Integers
    """The size of each of those."""

    def of_requests(self, values: NDArray[Any]) -> NDArray[Any]:
        """The requests' part of an array with an entry for each event."""
        return values[self.is_request] if len(self.is_request) else values

    def for_events(self, values: NDArray[Any]) -> NDArray[Any]:
        """The other way round, with zeros for the events that are not requests."""
        return _merged(self.is_request, values, None, values.dtype, 0)

    def event_of(self, request: int) -> int:
        return int(np.flatnonzero(self.is_request)[request]) if len(self.is_request) else request

    @cached_property
    def following(self) -> Integers:
        """For each event, the next that reads, writes or deletes its item; or `events + item`."""
        following = long_array(len(self.items), np.int64)
        _link(self.items, self.operations, np.arange(self.catalogue) + len(self.items), following)
        return frozen(following, np.int64)


_scripts: WeakKeyDictionary[Trace, dict[tuple[Writes, bool], EventStream]] = WeakKeyDictionary()
_lock = threading.Lock()


def stream_of(trace: Trace, setup: Setup) -> EventStream:
    """Made once, for all the policies and capacities of a replay."""
    key = setup.writes, setup.ttl is None
    with _lock:
        known = _scripts.setdefault(trace, {})
        if key not in known:
            known[key] = _compose(trace, *key)
        return known[key]


@inline
def operation_at(operations: Codes, event: int) -> int:
    return as_index(operations[event]) if len(operations) else READ


def _compose(trace: Trace, writes: Writes, obeys_log: bool) -> EventStream:
    details, changes = trace.details, trace.changes
    is_request: Flags = np.zeros(0, np.bool_)
    catalogue, sizes = trace.items, trace.size
    if changes is not None:
        changes = changes.select(slice(np.searchsorted(changes.position, trace.requests)))
        is_request = long_array(trace.requests + len(changes.item), np.bool_, True)
        is_request[changes.position + np.arange(len(changes.item))] = False
        catalogue += len(changes.other_keys)
        if sizes is not None and changes.other_sizes is not None:
            sizes = np.append(sizes, changes.other_sizes)

    def merge(of_requests: Any, name: str, dtype: DTypeLike, fill: float = 0) -> NDArray[Any]:
        return _merged(is_request, of_requests, getattr(changes, name, None), dtype, fill)

    items, times = merge(trace.item, "item", np.int32), merge(trace.time, "time", np.float64)
    operations = merge(details.operation, "operation", np.uint8, READ)
    lifetimes = np.zeros(0)
    if obeys_log and len(logged := merge(details.ttl, "ttl", np.float32, math.nan)):
        lifetimes = long_array(len(items), np.float64)
        _carry_forward(items, logged, np.full(catalogue, math.inf), lifetimes)
    if writes == "invalidate":
        operations = np.where(operations == WRITE, np.uint8(DELETE), operations)
    elif writes == "ignore":
        is_expiry = operations == EXPIRE
        operations = np.where(is_expiry, np.uint8(EXPIRE), np.uint8(READ))
        if len(is_request):
            kept = is_request | is_expiry
            items, times, operations = items[kept], times[kept], operations[kept]
            lifetimes = lifetimes[kept] if len(lifetimes) else lifetimes
            is_request = is_request[kept]
    return EventStream(
        frozen(items, np.int32),
        frozen(times, np.float64),
        frozen(operations, np.uint8),
        frozen(lifetimes, np.float64),
        frozen(is_request, np.bool_),
        catalogue,
        frozen([] if sizes is None else sizes, np.int64),
    )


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


@kernel
def _carry_forward(items: Items, logged: NDArray[np.float32], last: Floats, out: Floats) -> None:
    for event in range(len(items)):
        if not math.isnan(logged[event]):
            # To the millisecond, since 0.7 in 32 bits is less than 0.7 seconds.
            last[items[event]] = max(np.rint(np.float64(logged[event]) * 1000) / 1000, 0.0)
        out[event] = last[items[event]]


@kernel
def _link(items: Items, operations: Codes, upcoming: Integers, following: Integers) -> None:
    for event in range(len(items) - 1, -1, -1):
        prefetch_row(upcoming, items[max(event - _LOOKAHEAD, 0)])
        following[event] = upcoming[items[event]]
        if operation_at(operations, event) != EXPIRE:
            upcoming[items[event]] = event
