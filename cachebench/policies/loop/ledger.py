"""When each item expires, and why it would be missing. Both go on after it has been evicted.

So a miss counts as an eviction's only if the item would otherwise still have been valid.
"""

import math
from typing import NamedTuple

import numpy as np

from cachebench.policies.loop.script import Script
from cachebench.policies.policy import Cause
from cachebench.policies.setup import Setup
from cachebench.policies.structures.heap import insert, make_heap, remove_top, replace_top
from cachebench.policies.tape import as_index
from cachebench.support.arrays import Floats, Integers, Records
from cachebench.support.compiled import inline
from cachebench.trace.events import Codes

EVICTED, EXPIRED, INVALIDATED = int(Cause.EVICTED), int(Cause.EXPIRED), int(Cause.INVALIDATED)
NOT_ADMITTED, BROKEN_CHAIN = int(Cause.NOT_ADMITTED), int(Cause.BROKEN_CHAIN)
NO_ITEM = -1

# When it is too old, when it has been idle for too long, and its earliest entry in the heap.
_CLOCK = np.dtype([("stale", "f8"), ("idle", "f8"), ("alarm", "f8")])


class Ledger(NamedTuple):
    fates: Codes
    """For each item, the `Cause` of a miss before it expires."""
    clocks: Records
    """For each item; empty if nothing expires."""
    alarms: Records
    """A heap of the times by which to look at an item again. Deadlines that rise leave it alone."""
    length: Integers
    lifetimes: Floats
    ttl: float
    idle: float
    slack: float
    """Makes an age equal to its limit hit, however the times were rounded."""


def make_ledger(script: Script, setup: Setup) -> Ledger:
    ttl = math.inf if setup.ttl is None else float(setup.ttl)
    is_timed = len(script.lifetimes) or min(ttl, setup.idle) < math.inf
    clocks = np.full(script.catalogue if is_timed else 0, math.inf, _CLOCK)
    # Only a logged time to live can bring a deadline forward, which takes a further alarm.
    alarms = make_heap(len(clocks) + len(script.lifetimes))
    slack = 4 * float(np.spacing(np.abs(script.times[[0, -1]]).max()))
    fates, length = np.zeros(script.catalogue, np.uint8), np.zeros(1, np.int64)
    return Ledger(fates, clocks, alarms, length, script.lifetimes, ttl, float(setup.idle), slack)


@inline
def valid_until(ledger: Ledger, item: int) -> float:
    if not len(ledger.clocks):
        return math.inf
    return float(min(ledger.clocks[item]["stale"], ledger.clocks[item]["idle"]))


@inline
def cause_of(ledger: Ledger, item: int, time: float) -> int:
    """Why `item` would be missing at `time`."""
    fate = as_index(ledger.fates[item])
    return EXPIRED if _is_live(fate) and time > valid_until(ledger, item) else fate


@inline
def note_use(ledger: Ledger, item: int, event: int, time: float, is_fresh: bool) -> float:
    """Note a read or write, which brought a new copy if `is_fresh`. Return when that expires."""
    ledger.fates[item] = EVICTED
    if not len(ledger.clocks):
        return math.inf
    ledger.clocks[item]["idle"] = time + ledger.idle + ledger.slack
    if is_fresh:
        _restart(ledger, item, event, time)
    return valid_until(ledger, item)


@inline
def note_delete(ledger: Ledger, item: int, time: float) -> None:
    cause = cause_of(ledger, item, time)
    ledger.fates[item] = INVALIDATED if _is_live(cause) else cause


@inline
def note_new_ttl(ledger: Ledger, item: int, event: int, time: float) -> None:
    if len(ledger.lifetimes) and _is_live(cause_of(ledger, item, time)):
        _restart(ledger, item, event, time)


@inline
def set_alarm(ledger: Ledger, item: int) -> None:
    """See to it that `next_expired` will name the item in time."""
    until = valid_until(ledger, item)
    if until < math.inf and until < ledger.clocks[item]["alarm"]:
        ledger.clocks[item]["alarm"] = until
        insert(ledger.alarms, ledger.length[0], until, item)
        ledger.length[0] += 1


@inline
def is_due(ledger: Ledger, time: float) -> bool:
    return bool(ledger.length[0] > 0 and ledger.alarms[0]["key"] < time)


@inline
def next_expired(ledger: Ledger) -> int:
    """Answer the earliest alarm. Return its item if that expires then, or else `NO_ITEM`."""
    alarm, item = ledger.alarms[0]["key"], as_index(ledger.alarms[0]["item"])
    clock, until = ledger.clocks[item], valid_until(ledger, item)
    is_current = alarm == clock["alarm"]
    if is_current and alarm < until < math.inf:
        clock["alarm"] = until
        replace_top(ledger.alarms, ledger.length[0], until, item)
        return NO_ITEM
    remove_top(ledger.alarms, ledger.length[0])
    ledger.length[0] -= 1
    if is_current:
        clock["alarm"] = math.inf
    return item if is_current and alarm == until else NO_ITEM


@inline
def _is_live(cause: int) -> bool:
    return cause in (EVICTED, NOT_ADMITTED)


@inline
def _restart(ledger: Ledger, item: int, event: int, time: float) -> None:
    ttl = ledger.lifetimes[event] if len(ledger.lifetimes) else ledger.ttl
    ledger.clocks[item]["stale"] = time + ttl + ledger.slack
