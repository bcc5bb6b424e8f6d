"""What every server's kernel keeps: a row for each item, and a verdict on each command."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cachebench.policies.policy import Cause, Outcome, Run
from cachebench.policies.servers.commands import Commands, Intake
from cachebench.policies.tape import as_index, beat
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


class ServerLedger(NamedTuple):
    commands: Commands
    rows: Records
    """Each item's `fate`, the `room` that it takes, its `deadline`, and the server's own fields."""
    state: Records
    """One row: the room `used`, the fetches that were `refreshes`, and the server's own fields."""
    verdicts: Codes
    """HELD for a hit, or the cause of the miss."""
    first_scored: int
    pulse: Integers


def open_ledger(
    run: Run, intake: Intake, room: Integers, row: Fields, state: Fields = (), spare_rows: int = 0
) -> ServerLedger:
    commands = intake.commands
    rows = lined_zeros(len(room) + spare_rows, _packed([*_ROW, *row]))
    rows["room"][: len(room)] = room
    first = run.first_scored if intake.requests is None else int(intake.requests[run.first_scored])
    tally = np.zeros(1, _packed([*_TALLY, *state]))
    tally["since"] = commands.time[first]
    return ServerLedger(
        commands, rows, tally, np.zeros(len(commands.item), np.uint8), first, run.pulse
    )


def _packed(fields: Fields) -> np.dtype[Any]:
    """Padded to a power of two bytes, so that one prefetch loads a whole row."""
    names, formats = zip(*sorted(fields, key=lambda f: -np.dtype(f[1]).itemsize), strict=True)
    size = 1 << (sum(np.dtype(each).itemsize for each in formats) - 1).bit_length()
    return np.dtype({"names": names, "formats": formats, "itemsize": size, "aligned": True})


def close_ledger(ledger: ServerLedger, intake: Intake, warnings: Sequence[str] = ()) -> Outcome:
    state, time = ledger.state[0], ledger.commands.time
    verdicts = ledger.verdicts if intake.requests is None else ledger.verdicts[intake.requests]
    hits = verdicts == HELD
    duration = float(time[-1] - time[ledger.first_scored])
    peak = int(max(state["peak"], state["level"]))
    area = float(state["area"] + state["level"] * (time[-1] - state["since"]))
    return Outcome(
        hits,
        prefetches=int(state["refreshes"]),
        mean_occupancy=min(area / duration, peak) if duration > 0 else None,
        peak_occupancy=peak,
        warnings=tuple(warnings),
        causes=verdicts * ~hits,
    )


@inline
def next_item(ledger: ServerLedger, now: int) -> int:
    """The item of command `now`. It also starts to load the row of one that comes soon."""
    items = ledger.commands.item
    prefetch_row(ledger.rows, items[min(now + _LOOKAHEAD, len(items) - 1)])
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
def count_refresh(ledger: ServerLedger, now: int) -> None:
    ledger.state[0]["refreshes"] += now >= ledger.first_scored


@inline
def settle(ledger: ServerLedger, now: int, verdict: int, level: int) -> None:
    """Note the verdict on command `now`, and the memory in use after it."""
    ledger.verdicts[now] = verdict
    state = ledger.state[0]
    if now >= ledger.first_scored:
        state["area"] += state["level"] * (ledger.commands.time[now] - state["since"])
        state["since"] = ledger.commands.time[now]
        state["peak"] = max(state["peak"], level)
    state["level"] = level
    beat(ledger.pulse, now)
