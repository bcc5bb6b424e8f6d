"""What every server's kernel keeps: a row for each item, and a verdict on each command."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cachebench.servers.commands import Commands, Intake
from cachebench.simulator.buffers import as_index, report_progress
from cachebench.simulator.policy import Cause, Outcome, Run
from cachebench.support.arrays import Integers, Record, Records, lined_zeros
from cachebench.support.compiled import inline, prefetch_row
from cachebench.trace.events import Codes

# An item's `fate` is HELD, or the cause with which a request for it would now miss.
HELD = 255
FIRST, EVICTED, EXPIRED = int(Cause.FIRST), int(Cause.EVICTED), int(Cause.EXPIRED)
INVALIDATED, UNCACHEABLE = int(Cause.INVALIDATED), int(Cause.UNCACHEABLE)
NOT_ADMITTED = int(Cause.NOT_ADMITTED)

_LOOKAHEAD = 12
_ROW = [("deadline", "f8"), ("room", "i8"), ("fate", "u1")]
_TALLY = [
    ("used", "i8"),
    ("refreshes", "i8"),
    ("level", "i8"),
    ("since", "f8"),
    ("area", "f8"),
    ("peak", "i8"),
]

Fields = Sequence[tuple[str, str]]


class ServerState(NamedTuple):
    commands: Commands
    rows: Records
    """Each item's `fate`, the `room` that it takes, its `deadline`, and the server's own fields."""
    totals: Records
    """One row: the room `used`, the fetches that were `refreshes`, and the server's own fields."""
    verdicts: Codes
    """HELD for a hit, or the cause of the miss."""
    first_scored: int
    progress: Integers


def make_state(
    run: Run, intake: Intake, room: Integers, row: Fields, totals: Fields = (), spare_rows: int = 0
) -> ServerState:
    commands = intake.commands
    rows = lined_zeros(len(room) + spare_rows, _packed([*_ROW, *row]))
    rows["room"][: len(room)] = room
    first = run.first_scored if intake.requests is None else int(intake.requests[run.first_scored])
    tally = np.zeros(1, _packed([*_TALLY, *totals]))
    tally["since"] = commands.time[first]
    return ServerState(
        commands, rows, tally, np.zeros(len(commands.item), np.uint8), first, run.progress
    )


def _packed(fields: Fields) -> np.dtype[Any]:
    """Padded to a power of two bytes, so that one prefetch loads a whole row."""
    names, formats = zip(*sorted(fields, key=lambda f: -np.dtype(f[1]).itemsize), strict=True)
    size = 1 << (sum(np.dtype(each).itemsize for each in formats) - 1).bit_length()
    return np.dtype({"names": names, "formats": formats, "itemsize": size, "aligned": True})


def outcome_of_state(server: ServerState, intake: Intake, warnings: Sequence[str] = ()) -> Outcome:
    totals, time = server.totals[0], server.commands.time
    verdicts = server.verdicts if intake.requests is None else server.verdicts[intake.requests]
    hits = verdicts == HELD
    duration = float(time[-1] - time[server.first_scored])
    peak = int(max(totals["peak"], totals["level"]))
    area = float(totals["area"] + totals["level"] * (time[-1] - totals["since"]))
    return Outcome(
        hits,
        prefetches=int(totals["refreshes"]),
        mean_occupancy=min(area / duration, peak) if duration > 0 else None,
        peak_occupancy=peak,
        warnings=tuple(warnings),
        causes=verdicts * ~hits,
    )


@inline
def next_item(server: ServerState, now: int) -> int:
    """The item of command `now`. It also starts to load the row of one that comes soon."""
    items = server.commands.item
    prefetch_row(server.rows, items[min(now + _LOOKAHEAD, len(items) - 1)])
    return as_index(items[now])


@inline
def verdict_on(row: Record, is_late: bool) -> int:
    """Once an item's time is up, more memory would not have kept it: an eviction is no cause."""
    fate: int = row["fate"]
    return EXPIRED if is_late and fate in (HELD, EVICTED) else fate


@inline
def turn_away(row: Record) -> int:
    """The verdict on a request that passes the cache by."""
    if row["fate"] != FIRST:
        return UNCACHEABLE
    row["fate"] = UNCACHEABLE
    return FIRST


@inline
def invalidate(row: Record) -> None:
    """Note a delete, once the item is out of the cache."""
    if row["fate"] != FIRST:
        row["fate"] = INVALIDATED


@inline
def count_refresh(server: ServerState, now: int) -> None:
    server.totals[0]["refreshes"] += now >= server.first_scored


@inline
def settle(server: ServerState, now: int, verdict: int, level: int) -> None:
    """Note the verdict on command `now`, and the memory in use after it."""
    server.verdicts[now] = verdict
    totals = server.totals[0]
    if now >= server.first_scored:
        totals["area"] += totals["level"] * (server.commands.time[now] - totals["since"])
        totals["since"] = server.commands.time[now]
        totals["peak"] = max(totals["peak"], level)
    totals["level"] = level
    report_progress(server.progress, now)
