"""Fetches that a policy asks for after a request.

Only an item that was requested before can be prefetched. It takes its room at once, and a request
that comes before it has arrived misses.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from cachebench.simulator.alarms import NO_ITEM
from cachebench.simulator.buffers import ReplayBuffers, as_index, item_at, size_of
from cachebench.simulator.event_log import EventLog, log_refetch
from cachebench.simulator.events import (
    PASS,
    WRITE,
    EventStream,
    latency_at,
    lifetime_at,
    operation_at,
)
from cachebench.simulator.expiry import cause_at, note_copy, note_use, watch
from cachebench.simulator.fetches import is_in_flight
from cachebench.simulator.origin import Origin, plan_renewal
from cachebench.simulator.setup import Feature
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.simulator.storing import Contents, log_moves
from cachebench.support.arrays import Flags, Integers, Records
from cachebench.support.compiled import inline

PREFETCHING_HONOURS = ~(Feature.PREFIX | Feature.SECOND_TIER)

_NO_EVENT = -1
_ROW = np.dtype([("event", "i8"), ("arrives", "f8"), ("cause", "i8")])


class PrefetchingSteps(AllSteps, Protocol):
    def after_request(self, access: Access) -> None:
        """Called at the time of each request, even if its item has yet to arrive."""

    def prefetch(self, access: Access) -> int:
        """The next item to fetch after that request, or `NO_ITEM`.

        It gets `on_miss`, `evict` and `on_insert`, unless it is held or cannot be fetched.
        """


class Prefetches(NamedTuple):
    rows: Records
    """For each item, the latest request, whose times a prefetch takes. And for a prefetched copy
    that is not yet used, when it arrives and why a request would miss until then."""
    miscounted: Integers
    """The warm-up's prefetches that the log of refetches would take for scored ones."""
    origin: Origin
    admitted: Flags
    """For each event, whether the admission filter passes it. Empty without a filter."""


def make_prefetches(items: int, origin: Origin, admitted: Flags) -> Prefetches:
    rows = np.zeros(items, _ROW)
    rows["event"], rows["arrives"] = _NO_EVENT, -math.inf
    return Prefetches(rows, np.zeros(1, np.int64), origin, admitted)


@inline
def use_prefetched(
    prefetches: Prefetches,
    buffers: ReplayBuffers,
    stream: EventStream,
    contents: Contents,
    item: int,
    event: int,
) -> None:
    """For a read that found its item held."""
    row, time = prefetches.rows[item], buffers.times[event]
    if row["arrives"] > time + contents.expiry.slack:
        buffers.hits[event], contents.log.causes[event] = False, row["cause"]
    elif row["arrives"] > -math.inf:
        ends = row["arrives"] + lifetime_at(stream, row["event"], math.inf)
        if time <= ends - latency_at(stream, row["event"]):
            origin, expiry = prefetches.origin, contents.expiry
            plan_renewal(origin, stream, expiry, item, row["event"], row["arrives"])
        row["arrives"] = -math.inf


@inline
def note_replaced(prefetches: Prefetches, old: int) -> None:
    """A version that another has taken over from can no longer be fetched."""
    prefetches.rows[old]["event"] = _NO_EVENT


@inline
def note_stored(prefetches: Prefetches, item: int) -> None:
    """A miss or a write has brought a copy."""
    prefetches.rows[item]["arrives"] = -math.inf


@inline
def request_at(
    buffers: ReplayBuffers, stream: EventStream, event: int, now: int, request: int
) -> Access:
    item, is_write = item_at(buffers, event), operation_at(stream, event) == WRITE
    size, time = size_of(buffers.sizes, item), buffers.times[event]
    return Access(item, size, now, time, is_write, 0, NO_PARENT, math.inf, request, event)


@inline
def prefetch_after(
    prefetches: Prefetches,
    buffers: ReplayBuffers,
    stream: EventStream,
    contents: Contents,
    state: Any,
    request: Access,
    free: int,
) -> tuple[int, int]:
    """Fetch what `PrefetchingSteps` ask for. Return the room then free, and the next `now`."""
    expiry, time, now, latest = contents.expiry, request.time, request.now, request.event
    origin, admitted = prefetches.origin, prefetches.admitted
    is_refused = len(admitted) > 0 and not admitted[latest]
    is_refused |= operation_at(stream, latest) == PASS
    prefetches.rows[request.item]["event"] = _NO_EVENT if is_refused else latest
    state.after_request(request)
    while True:
        wanted = state.prefetch(request)
        if wanted == NO_ITEM:
            return free, now
        item = as_index(wanted)
        row, size = prefetches.rows[item], size_of(buffers.sizes, item)
        if row["event"] == _NO_EVENT or size > buffers.capacity or state.holds(item):
            continue
        if is_in_flight(origin.fetches, item):
            continue
        copy, lifetime = origin.copies[item], lifetime_at(stream, row["event"], math.inf)
        # It is not renewed unless it is used.
        copy["lifetime"], copy["renewal"] = lifetime if lifetime < math.inf else 0.0, math.inf
        row["arrives"] = time + latency_at(stream, row["event"])
        row["cause"] = cause_at(expiry, item, time)
        note_copy(expiry, item, row["arrives"], lifetime)
        note_use(expiry, item, time)
        _log_prefetch(prefetches, buffers, stream, contents.log, item, latest)
        until = watch(expiry, item)
        access = Access(item, size, now, time, False, 0, NO_PARENT, until, request.request, latest)
        free, evicted = store(state, access, buffers.sizes, free, contents.victims)
        if len(contents.log.stays):
            log_moves(contents, access, row["event"], evicted)
        now += 1


@inline
def _log_prefetch(
    prefetches: Prefetches,
    buffers: ReplayBuffers,
    stream: EventStream,
    log: EventLog,
    item: int,
    event: int,
) -> None:
    time, is_lost = buffers.times[event], log.counts[0]["refetches"] >= len(log.refetches)
    if event < buffers.first_scored and (is_lost or time >= buffers.times[buffers.first_scored]):
        prefetches.miscounted[0] += 1
    log_refetch(log, time, item, size_of(stream.bytes, item))
