"""Finds the held items whose deadline has passed, soonest first."""

from typing import NamedTuple

import numpy as np

from cachebench.servers.state import HELD, ServerState
from cachebench.simulator.structures.heap import insert, make_heap, prefetch_runners_up, remove_top
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline

ALARM = [("alarm", "f8")]


class ExpiryAlarms(NamedTuple):
    """An item's entry stays when its deadline moves later, and is renewed when it comes up."""

    heap: Records
    length: Integers


def make_alarms(server: ServerState) -> ExpiryAlarms:
    server.rows["alarm"] = np.inf
    return ExpiryAlarms(make_heap(len(server.verdicts)), np.zeros(1, np.int64))


@inline
def set_alarm(alarms: ExpiryAlarms, rows: Records, item: int) -> None:
    row = rows[item]
    if row["deadline"] < row["alarm"]:
        row["alarm"] = row["deadline"]
        insert(alarms.heap, alarms.length[0], row["alarm"], item)
        alarms.length[0] += 1


@inline
def soonest(alarms: ExpiryAlarms) -> float:
    """No held item has an earlier deadline."""
    return alarms.heap[0]["key"] if alarms.length[0] else np.inf


@inline
def pop_alarm(alarms: ExpiryAlarms, rows: Records, time: float) -> int:
    """Take the soonest alarm, and give its item, whose deadline may have moved since."""
    item: int = alarms.heap[0]["item"]
    row = rows[item]
    is_current = row["alarm"] == alarms.heap[0]["key"]
    remove_top(alarms.heap, alarms.length[0])
    alarms.length[0] -= 1
    prefetch_runners_up(alarms.heap, rows)
    if is_current:
        row["alarm"] = np.inf
        if row["fate"] == HELD and row["deadline"] >= time:
            set_alarm(alarms, rows, item)
    return item
