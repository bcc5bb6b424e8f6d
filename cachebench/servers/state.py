"""What every server's kernel keeps: a row for each item, beside the simulator's own records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cachebench.simulator.buffers import (
    ReplayBuffers,
    buffers_for,
    item_at,
    look_ahead,
    occupy,
    report_progress,
)
from cachebench.simulator.causes import HELD, UNCACHEABLE, when_passed_by
from cachebench.simulator.event_log import (
    EventLog,
    log_entry,
    log_exit,
    logged_outcome,
    make_log,
)
from cachebench.simulator.events import EventStream, version_at
from cachebench.simulator.policy import UNIT_SIZES, Outcome, Run
from cachebench.support.arrays import Integers, Record, Records, frozen, lined_zeros
from cachebench.support.compiled import inline

_ROW = [("deadline", "f8"), ("room", "i8"), ("fate", "u1")]
_TOTALS = [("used", "i8"), ("now", "i8")]
_SOON = 6  # Events.

Fields = Sequence[tuple[str, str]]


class ServerState(NamedTuple):
    stream: EventStream
    buffers: ReplayBuffers
    log: EventLog
    rows: Records
    """Each item's `fate`, the `room` that it takes, its `deadline`, and the server's own fields."""
    totals: Records
    """One row: the room `used`, the event that is `now`, and the server's own fields."""
    rooms: Integers
    """The room that each version of each item takes."""


def make_state(
    run: Run,
    stream: EventStream,
    rooms: Integers,
    row: Fields,
    totals: Fields = (),
    spare_rows: int = 0,
    most_refetches: int | None = None,
) -> ServerState:
    """With a capacity in items, each takes a room of one. `most_refetches` is as in `make_log`."""
    rooms = frozen(rooms if run.in_bytes else np.ones_like(rooms), np.int64)
    rows = lined_zeros(stream.catalogue + spare_rows, _packed([*_ROW, *row]))
    first = stream.event_of(run.first_scored)
    return ServerState(
        stream,
        buffers_for(run, stream.items, stream.times, UNIT_SIZES, first),
        make_log(run, stream, stream.catalogue, most_refetches),
        rows,
        np.zeros(1, _packed([*_TOTALS, *totals])),
        rooms,
    )


def _packed(fields: Fields) -> np.dtype[Any]:
    """Padded to a power of two bytes, so that one prefetch loads a whole row."""
    names, formats = zip(*sorted(fields, key=lambda f: -np.dtype(f[1]).itemsize), strict=True)
    size = 1 << (sum(np.dtype(each).itemsize for each in formats) - 1).bit_length()
    return np.dtype({"names": names, "formats": formats, "itemsize": size, "aligned": True})


def outcome_of_state(run: Run, server: ServerState, warnings: Sequence[str] = ()) -> Outcome:
    outcome = logged_outcome(run, server.stream, server.buffers, server.log)
    return replace(outcome, warnings=tuple(warnings))


@inline
def next_item(server: ServerState, now: int) -> int:
    """Go on to event `now`, and return its item."""
    server.totals[0]["now"] = now
    look_ahead(server.buffers, now, server.rows)
    look_ahead(server.buffers, now, server.rooms)
    return item_at(server.buffers, now)


@inline
def item_soon(server: ServerState, now: int) -> int:
    """The item of an event so soon after `now` that its row is loaded. Only for prefetching."""
    return item_at(server.buffers, min(now + _SOON, len(server.buffers.items) - 1))


@inline
def room_at(server: ServerState, event: int) -> int:
    """The room that a copy stored by `event` would take."""
    return int(server.rooms[version_at(server.stream, event)])


@inline
def hold(server: ServerState, item: int, event: int) -> None:
    """Note that the copy which `event` brought is now in the cache."""
    row, time = server.rows[item], server.stream.times[server.totals[0]["now"]]
    row["fate"], row["room"] = HELD, room_at(server, event)
    log_entry(server.log, item, event, time, row["room"])


@inline
def let_go(server: ServerState, item: int, cause: int) -> None:
    """Note that a held item has left the cache."""
    server.rows[item]["fate"] = cause
    log_exit(server.log, item, server.stream.times[server.totals[0]["now"]], cause)


@inline
def pass_by(row: Record) -> int:
    """The verdict on a request that the cache may neither answer nor store."""
    cause = when_passed_by(row["fate"])
    if cause != UNCACHEABLE:
        row["fate"] = UNCACHEABLE
    return cause


@inline
def settle(server: ServerState, now: int, verdict: int, used: int) -> None:
    """Note the verdict on event `now`, `HELD` or a cause, and the memory in use after it."""
    if verdict == HELD:
        server.buffers.hits[now] = True
    else:
        server.log.causes[now] = verdict
    occupy(server.buffers, now, used)
    report_progress(server.buffers.progress, now)
