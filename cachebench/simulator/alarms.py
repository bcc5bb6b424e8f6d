"""Finds the items whose deadline has passed, soonest first.

An item's alarm stays when its deadline moves later. So whoever answers an alarm checks the
deadline, and sets the alarm again if that is still to come.
"""

import math

from cachebench.simulator.buffers import as_index
from cachebench.simulator.events import EventStream
from cachebench.simulator.structures.schedule import (
    Schedule,
    add,
    make_schedule,
    next_out_of_order,
    soonest,
    take,
    upcoming,
)
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row

ALARM = [("alarm", "f8")]
"""The field that the items' rows need."""
NO_ITEM = -1


def make_alarms(rows: Records, stream: EventStream) -> Schedule:
    rows["alarm"] = math.inf
    # An event that brings a deadline forward leaves an alarm behind that no longer counts.
    return make_schedule(len(rows), len(rows) and len(rows) + len(stream.items))


@inline
def set_alarm(alarms: Schedule, rows: Records, item: int, deadline: float) -> None:
    if deadline < rows[item]["alarm"]:
        rows[item]["alarm"] = deadline
        add(alarms, deadline, item)


@inline
def answer_alarm(alarms: Schedule, rows: Records) -> int:
    """Take the soonest alarm. Return its item, or `NO_ITEM` if it no longer counts."""
    time, item = soonest(alarms), as_index(take(alarms))
    prefetch_row(rows, upcoming(alarms))
    prefetch_row(rows, next_out_of_order(alarms))
    if rows[item]["alarm"] != time:
        return NO_ITEM
    rows[item]["alarm"] = math.inf
    return item
