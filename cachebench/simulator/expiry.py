"""When each item expires, and why it would be missing. Both go on after it has been evicted.

So a miss counts as an eviction's only if the item would otherwise still have been valid.
"""

import math
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.events import EventStream
from cachebench.simulator.policy import Cause
from cachebench.simulator.setup import Setup
from cachebench.simulator.structures.heap import insert, make_heap, remove_top, replace_top
from cachebench.support.arrays import Floats, Integers, Records
from cachebench.support.compiled import inline
from cachebench.trace.events import Codes

EVICTED, EXPIRED, INVALIDATED = int(Cause.EVICTED), int(Cause.EXPIRED), int(Cause.INVALIDATED)
NOT_ADMITTED, BROKEN_CHAIN = int(Cause.NOT_ADMITTED), int(Cause.BROKEN_CHAIN)
NO_ITEM = -1

# When it is too old, when it has been idle for too long, and its earliest entry in the heap.
_CLOCK = np.dtype([("stale", "f8"), ("idle", "f8"), ("alarm", "f8")])


class ExpiryState(NamedTuple):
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


def make_expiry(stream: EventStream, setup: Setup) -> ExpiryState:
    ttl = math.inf if setup.ttl is None else float(setup.ttl)
    is_timed = len(stream.lifetimes) or min(ttl, setup.idle) < math.inf
    clocks = np.full(stream.catalogue if is_timed else 0, math.inf, _CLOCK)
    # Only a logged time to live can bring a deadline forward, which takes a further alarm.
    alarms = make_heap(len(clocks) + len(stream.lifetimes))
    slack = 4 * float(np.spacing(np.abs(stream.times[[0, -1]]).max()))
    fates, length = np.zeros(stream.catalogue, np.uint8), np.zeros(1, np.int64)
    return ExpiryState(
        fates, clocks, alarms, length, stream.lifetimes, ttl, float(setup.idle), slack
    )


@inline
def valid_until(expiry: ExpiryState, item: int) -> float:
    if not len(expiry.clocks):
        return math.inf
    return float(min(expiry.clocks[item]["stale"], expiry.clocks[item]["idle"]))


@inline
def cause_of(expiry: ExpiryState, item: int, time: float) -> int:
    """Why `item` would be missing at `time`."""
    fate = as_index(expiry.fates[item])
    return EXPIRED if _is_live(fate) and time > valid_until(expiry, item) else fate


@inline
def note_use(expiry: ExpiryState, item: int, event: int, time: float, is_fresh: bool) -> float:
    """Note a read or write, which brought a new copy if `is_fresh`. Return when that expires."""
    expiry.fates[item] = EVICTED
    if not len(expiry.clocks):
        return math.inf
    expiry.clocks[item]["idle"] = time + expiry.idle + expiry.slack
    if is_fresh:
        _restart(expiry, item, event, time)
    return valid_until(expiry, item)


@inline
def note_delete(expiry: ExpiryState, item: int, time: float) -> None:
    cause = cause_of(expiry, item, time)
    expiry.fates[item] = INVALIDATED if _is_live(cause) else cause


@inline
def note_new_ttl(expiry: ExpiryState, item: int, event: int, time: float) -> None:
    if len(expiry.lifetimes) and _is_live(cause_of(expiry, item, time)):
        _restart(expiry, item, event, time)


@inline
def set_alarm(expiry: ExpiryState, item: int) -> None:
    """See to it that `next_expired` will name the item in time."""
    until = valid_until(expiry, item)
    if until < math.inf and until < expiry.clocks[item]["alarm"]:
        expiry.clocks[item]["alarm"] = until
        insert(expiry.alarms, expiry.length[0], until, item)
        expiry.length[0] += 1


@inline
def is_due(expiry: ExpiryState, time: float) -> bool:
    return bool(expiry.length[0] > 0 and expiry.alarms[0]["key"] < time)


@inline
def next_expired(expiry: ExpiryState) -> int:
    """Answer the earliest alarm. Return its item if that expires then, or else `NO_ITEM`."""
    alarm, item = expiry.alarms[0]["key"], as_index(expiry.alarms[0]["item"])
    clock, until = expiry.clocks[item], valid_until(expiry, item)
    is_current = alarm == clock["alarm"]
    if is_current and alarm < until < math.inf:
        clock["alarm"] = until
        replace_top(expiry.alarms, expiry.length[0], until, item)
        return NO_ITEM
    remove_top(expiry.alarms, expiry.length[0])
    expiry.length[0] -= 1
    if is_current:
        clock["alarm"] = math.inf
    return item if is_current and alarm == until else NO_ITEM


@inline
def _is_live(cause: int) -> bool:
    return cause in (EVICTED, NOT_ADMITTED)


@inline
def _restart(expiry: ExpiryState, item: int, event: int, time: float) -> None:
    ttl = expiry.lifetimes[event] if len(expiry.lifetimes) else expiry.ttl
    expiry.clocks[item]["stale"] = time + ttl + expiry.slack
