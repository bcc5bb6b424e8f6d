"""What Redis does on each command, and what its client does on a miss."""

import numpy as np

from cachebench.io.readers.formats.key_value.redis_commands import GT, LT, MODES, NX, PROBE, XX
from cachebench.servers.redis.keyspace import (
    Keyspace,
    expect,
    make_room,
    remove,
    set_deadline,
    store,
    sweep,
    touch,
)
from cachebench.servers.state import next_item, pass_by, room_at, settle
from cachebench.simulator.causes import (
    EXPIRED,
    FIRST,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    after_delete,
    cause_of,
)
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    latency_at,
    lifetime_at,
    operation_at,
    sets_lifetime,
)
from cachebench.support.compiled import inline, kernel
from cachebench.trace.events import Codes

# Besides those of the log, an event's mode may be one of these.
FOLLOWS = len(MODES)
"""A read that is sent only after a hit or a fill."""
LOADS = FOLLOWS + 1
"""A use of a key that the server is known to have held."""
KEEPS_TTL = 16
"""Added to a write's mode."""
UNKNOWN_COUNTER = -1


@kernel
def serve(space: Keyspace, modes: Codes, fills_first_reads: bool) -> None:
    """With `fills_first_reads`, a first read stores its key even if the application never does.

    That stands for the keys that were there before a log whose start is not known.
    """
    server, settings = space.server, space.settings
    stream, totals = server.stream, server.totals[0]
    next_sweep = stream.times[0]
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        mode = int(modes[now]) if len(modes) else 0
        expect(space, stream.items[min(now + 4, len(stream.items) - 1)])
        if now == settings.first_logged:
            totals["refused"] = 0
            totals["lasting_first"] = totals["lasting_peak"] = totals["lasting"]
        if next_sweep <= time:
            sweeps = (time - next_sweep) // settings.sweep_every + 1
            sweep(space, next_sweep, int(sweeps))
            next_sweep += sweeps * settings.sweep_every
        if totals["used"] > settings.maxmemory:
            make_room(space, 0, time)
        row = server.rows[item]
        verdict = cause_of(row["fate"], time > row["deadline"])
        if verdict == HELD and mode != PROBE and mode != FOLLOWS:
            touch(space, row, time)
        elif verdict != HELD and row["fate"] == HELD:
            remove(space, item, EXPIRED)

        stores = False
        if mode == FOLLOWS:
            verdict = HELD
        elif operation == DELETE:
            if verdict == HELD:
                remove(space, item, INVALIDATED)
            row["fate"] = after_delete(verdict)
        elif operation == EXPIRE:
            if verdict == HELD and sets_lifetime(stream, now):
                _expire(space, item, mode, time + lifetime_at(stream, now, np.inf))
        elif operation != READ and operation != PASS:
            stores = mode % KEEPS_TTL != (NX if verdict == HELD else XX)
        elif verdict == HELD:
            verdict = HELD if time >= row["filled_at"] else int(row["fill_cause"])
        elif operation == PASS:
            verdict = pass_by(row)
        else:
            stores = row["is_refilled"] or (fills_first_reads and verdict == FIRST)
        if stores:
            _write(space, item, now, mode, verdict, operation == READ)
        totals["lasting_peak"] = max(totals["lasting_peak"], totals["lasting"])
        settle(server, now, verdict, totals["used"])


@inline
def _expire(space: Keyspace, item: int, mode: int, deadline: float) -> None:
    old = space.server.rows[item]["deadline"]
    is_barred = (mode == NX and old < np.inf) or (mode == XX and old == np.inf)
    if not (is_barred or (mode == GT and deadline <= old) or (mode == LT and deadline >= old)):
        set_deadline(space, item, deadline)


@inline
def _write(space: Keyspace, item: int, now: int, mode: int, verdict: int, is_fill: bool) -> None:
    """A new value is in memory before Redis checks the limit, and so is any old one.

    A fill takes its room at once, but answers reads only once its fetch is over.
    """
    server, row = space.server, space.server.rows[item]
    time = server.stream.times[now]
    arrival = time + (latency_at(server.stream, now) if is_fill else 0.0)
    alters = verdict == HELD and mode >= KEEPS_TTL
    in_place = alters or (verdict == HELD and (mode == LOADS or space.settings.bucket_bytes == 0))
    has_room = make_room(space, 0 if in_place else room_at(server, now), time)
    keeps_ttl = alters and row["fate"] == HELD
    deadline = row["deadline"] if keeps_ttl else arrival + lifetime_at(server.stream, now, np.inf)
    if not (has_room or mode in (LOADS, XX + KEEPS_TTL)):
        server.totals[0]["refused"] += 1
        if row["fate"] != HELD:
            row["fate"], row["deadline"] = NOT_ADMITTED, deadline
        return
    is_new = row["fate"] != HELD
    store(space, item, now, time, deadline)
    row["filled_at"], row["fill_cause"] = arrival, verdict
    if is_fill or (is_new and mode == LOADS):
        for _ in range(row["fill_uses"]):
            touch(space, row, time)
    if mode == LOADS:
        row["was_surveyed"] = True
        if row["surveyed_counter"] != UNKNOWN_COUNTER:
            row["counter"] = row["surveyed_counter"]
