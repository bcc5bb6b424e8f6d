"""When each item expires, and why it would be missing. Both go on after it has been evicted."""

import math
from typing import NamedTuple

import numpy as np

from cachebench.simulator.alarms import ALARM, make_alarms, set_alarm
from cachebench.simulator.causes import EVICTED, cause_of
from cachebench.simulator.events import EventStream, all_keys
from cachebench.simulator.policy import Run
from cachebench.simulator.structures.schedule import Schedule
from cachebench.support.arrays import Floats, Records, lined_zeros
from cachebench.support.compiled import inline
from cachebench.trace.events import Codes

_CLOCK = np.dtype([("fresh_until", "f8"), ("idle_until", "f8"), ("idle", "f8"), *ALARM])


class ExpiryState(NamedTuple):
    fates: Codes
    """For each item, as `causes` explains."""
    clocks: Records
    """For each item; empty if nothing expires."""
    alarms: Schedule
    stale: float
    """For how long an item is served after its time to live."""
    slack: float
    """Makes an age equal to its limit hit, however the times were rounded."""
    end: float
    """The time of the last event. No later deadline needs an alarm."""


def make_expiry(run: Run, stream: EventStream) -> ExpiryState:
    setup, items = run.setup, max(stream.catalogue, len(stream.owners))
    clocks = lined_zeros(items if setup.can_expire(run.trace) else 0, _CLOCK)
    clocks["fresh_until"] = clocks["idle_until"] = math.inf
    clocks["idle"] = stream.for_versions(_idle_by_rule(run)) if setup.timers else setup.idle
    alarms, end = make_alarms(clocks, stream), float(stream.times[-1])
    fates = np.zeros(items, np.uint8)
    return ExpiryState(fates, clocks, alarms, float(setup.stale), slack_of(stream), end)


def slack_of(stream: EventStream) -> float:
    """The most by which rounding moves a sum of its times."""
    return 4 * float(np.spacing(np.abs(stream.times[[0, -1]]).max()))


def _idle_by_rule(run: Run) -> Floats:
    from cachebench.trace.patterns import values_by_pattern

    rules, otherwise = run.setup.timers, run.setup.idle
    return run.shared.get(
        ("idle times", run.trace, rules, otherwise),
        lambda: values_by_pattern(all_keys(run.trace), rules, otherwise),
    )


@inline
def fresh_until(expiry: ExpiryState, item: int) -> float:
    return float(expiry.clocks[item]["fresh_until"]) if len(expiry.clocks) else math.inf


@inline
def valid_until(expiry: ExpiryState, item: int) -> float:
    """The last time at which the item may be served."""
    if not len(expiry.clocks):
        return math.inf
    clock = expiry.clocks[item]
    return float(min(clock["fresh_until"] + expiry.stale, clock["idle_until"]))


@inline
def cause_at(expiry: ExpiryState, item: int, time: float) -> int:
    """Why `item` would be missing at `time`."""
    return cause_of(expiry.fates[item], time > valid_until(expiry, item))


@inline
def note_use(expiry: ExpiryState, item: int, time: float) -> None:
    if len(expiry.clocks):
        clock = expiry.clocks[item]
        clock["idle_until"] = time + clock["idle"] + expiry.slack


@inline
def note_copy(expiry: ExpiryState, item: int, time: float, lifetime: float) -> None:
    """A new copy of the item has come."""
    expiry.fates[item] = EVICTED
    if len(expiry.clocks):
        expiry.clocks[item]["fresh_until"] = time + lifetime + expiry.slack


@inline
def note_version(expiry: ExpiryState, old: int, new: int) -> None:
    """A version of another size takes over from `old`."""
    expiry.fates[new] = expiry.fates[old]
    if len(expiry.clocks):
        expiry.clocks[new]["fresh_until"] = expiry.clocks[old]["fresh_until"]
        expiry.clocks[new]["idle_until"] = expiry.clocks[old]["idle_until"]


@inline
def watch(expiry: ExpiryState, item: int) -> float:
    """See to it that an alarm names the item in time. Return `valid_until`."""
    until = valid_until(expiry, item)
    if until < expiry.end:
        set_alarm(expiry.alarms, expiry.clocks, item, until)
    return until
