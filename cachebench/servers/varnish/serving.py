"""Varnish's malloc storage: LRU, with grace and a waiting list, beside an unbounded Transient.

Checked against builtin.vcl and the parameter reference of Varnish 7.1.1, and against
cache_rfc2616.c, cache_fetch.c and storage_lru.c in Varnish's repository.
"""

from typing import NamedTuple

import numpy as np

from cachebench.servers.http.columns import number_at
from cachebench.servers.http.warm_start import Seeds
from cachebench.servers.state import (
    ServerState,
    hold,
    item_soon,
    let_go,
    next_item,
    pass_by,
    room_at,
    settle,
)
from cachebench.simulator.alarms import ALARM, NO_ITEM, answer_alarm, set_alarm
from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    UNCACHEABLE,
    after_delete,
    cause_of,
)
from cachebench.simulator.event_log import STALE, WAITED, log_refetch
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    latency_at,
    operation_at,
    version_at,
)
from cachebench.simulator.fetches import (
    CANCELLED,
    Fetches,
    cancel_fetches,
    is_in_flight,
    next_arrival,
    start_fetch,
    take_arrival,
)
from cachebench.simulator.structures.lists import (
    LINKS,
    link_before,
    oldest_in,
    prefetch_neighbours,
    unlink_and_prefetch,
)
from cachebench.simulator.structures.schedule import Schedule, soonest
from cachebench.support.arrays import Floats, Records
from cachebench.support.compiled import inline, kernel
from cachebench.trace.events import Codes

PASSES, ALWAYS_MISSES, IS_STORED = np.uint8(1), np.uint8(2), np.uint8(4)
"""An event's marks."""

# An object is fresh, then in grace, then kept until its deadline.
ROW = [*LINKS, *ALARM, ("fresh_until", "f8"), ("grace", "f8"), ("moved", "f8")]
ROW += [("transient", "?"), ("is_coming", "?")]
TOTALS = [("transient", "i8")]


class Storage(NamedTuple):
    capacity: int
    shortlived: float
    lru_interval: float
    nuke_limit: int
    marks: Codes
    """For each event, as are the next three."""
    grace: Floats
    keep: Floats
    most_grace: Floats
    """`req.grace`."""
    alarms: Schedule
    fetches: Fetches


@kernel
def serve(server: ServerState, storage: Storage, seeds: Seeds) -> None:
    stream, rows, totals = server.stream, server.rows, server.totals[0]
    for seed in range(len(seeds.events)):
        _store(server, storage, seeds.events[seed], stream.times[0], seeds.fresh_until[seed])
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        prefetch_neighbours(rows, item_soon(server, now))
        while soonest(storage.alarms) < time or next_arrival(storage.fetches) <= time:
            arrival = next_arrival(storage.fetches)
            if arrival <= soonest(storage.alarms):
                event, _ = take_arrival(storage.fetches, stream.items)
                if event != CANCELLED:
                    _store(server, storage, event, arrival, arrival + stream.lifetimes[event])
            else:
                _expire(server, storage, rows, min(time, arrival))
        row, marks = rows[item], storage.marks[now]
        grace = min(row["grace"], number_at(storage.most_grace, now))
        verdict, fetches = cause_of(row["fate"], time > row["fresh_until"] + grace), False
        if operation == PASS or marks & (PASSES | ALWAYS_MISSES):
            verdict, fetches = pass_by(row), operation != PASS and not marks & PASSES
        elif operation == DELETE:
            _drop(server, item, INVALIDATED)
            cancel_fetches(storage.fetches, item, now)
            row["fate"] = after_delete(verdict)
        elif operation == READ:
            verdict, fetches = _look_up(server, storage, now, verdict)
        else:
            fetches = operation != EXPIRE or verdict == HELD
        if fetches and operation == READ and latency_at(stream, now) > 0:
            row["is_coming"] = marks & IS_STORED != 0
            start_fetch(storage.fetches, item, now, time + latency_at(stream, now), verdict == HELD)
        elif fetches:
            _store(server, storage, now, time, time + stream.lifetimes[now])
        settle(server, now, verdict, totals["used"] + totals["transient"])


@inline
def _look_up(server: ServerState, storage: Storage, now: int, verdict: int) -> tuple[int, bool]:
    """The verdict on a read, and whether it starts a fetch."""
    stream, rows = server.stream, server.rows
    item, time = as_index(stream.items[now]), stream.times[now]
    # Asking first whether anything is in flight spares a read from far away in memory.
    row = rows[item]
    is_busy = next_arrival(storage.fetches) < np.inf and is_in_flight(storage.fetches, item)
    if verdict != HELD:
        if is_busy and row["is_coming"]:
            server.log.answers[now] = WAITED
            return HELD, False
        return verdict, True
    if not row["transient"] and time - row["moved"] >= storage.lru_interval:
        unlink_and_prefetch(rows, item)
        link_before(rows, len(rows) - 1, item)
        row["moved"] = time
    if time <= row["fresh_until"]:
        return HELD, False
    server.log.answers[now] = STALE
    if not is_busy:
        log_refetch(server.log, time, item, size_of(stream.bytes, version_at(stream, now)))
    return HELD, not is_busy


@inline
def _expire(server: ServerState, storage: Storage, rows: Records, time: float) -> None:
    due = answer_alarm(storage.alarms, rows)
    if due != NO_ITEM and rows[due]["deadline"] < time:
        _drop(server, due, EXPIRED)
    elif due != NO_ITEM and rows[due]["fate"] == HELD:
        set_alarm(storage.alarms, rows, due, rows[due]["deadline"])


@inline
def _store(server: ServerState, storage: Storage, event: int, time: float, until: float) -> None:
    """The response to `event` has come, and is fresh `until` then."""
    rows, totals, end = server.rows, server.totals[0], len(server.rows) - 1
    item, room = as_index(server.stream.items[event]), room_at(server, event)
    row, grace = rows[item], number_at(storage.grace, event)
    kept_for = grace + number_at(storage.keep, event)
    _drop(server, item, EXPIRED)
    row["fresh_until"], row["grace"], row["moved"] = until, grace, time
    row["deadline"] = until + kept_for
    row["transient"] = server.stream.lifetimes[event] + kept_for < storage.shortlived
    if not storage.marks[event] & IS_STORED:
        row["fate"] = UNCACHEABLE
        return
    for _ in range(0 if row["transient"] else storage.nuke_limit):
        if totals["used"] + room <= storage.capacity or totals["used"] == 0:
            break
        _drop(server, oldest_in(rows, end), EVICTED)
    if row["transient"]:
        totals["transient"] += room
    elif totals["used"] + room <= storage.capacity:
        totals["used"] += room
        link_before(rows, end, item)
    else:
        row["fate"] = NOT_ADMITTED
        return
    hold(server, item, event)
    set_alarm(storage.alarms, rows, item, row["deadline"])


@inline
def _drop(server: ServerState, item: int, cause: int) -> None:
    row, totals = server.rows[item], server.totals[0]
    if row["fate"] == HELD:
        let_go(server, item, cause)
        if row["transient"]:
            totals["transient"] -= row["room"]
        else:
            totals["used"] -= row["room"]
            unlink_and_prefetch(server.rows, item)
