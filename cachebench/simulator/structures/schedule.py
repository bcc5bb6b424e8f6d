"""A priority queue of numbers by time, for deadlines and for the ends of fetches.

Times mostly come in order, since each is the present plus a fixed delay. Those go into a circular
array, and only the rest into a heap.
"""

import math
from typing import NamedTuple

import numpy as np

from cachebench.simulator.structures.heap import insert, make_heap, precedes, remove_top
from cachebench.support.arrays import Record, Records
from cachebench.support.compiled import inline

_SHAPE = np.dtype(
    [("front", "i8"), ("back", "i8"), ("heaped", "i8"), ("soonest", "f8"), ("latest", "f8")]
)


class Schedule(NamedTuple):
    """Both arrays hold the numbers negated, so that of equal times the lowest comes first."""

    ring: Records
    heap: Records
    shape: Records


def make_schedule(usual: int, most: int) -> Schedule:
    """For about `usual` entries at a time, and never more than `most`."""
    heap = make_heap(most)
    shape = np.array([(0, 0, 0, math.inf, -math.inf)], _SHAPE)
    return Schedule(np.zeros(1 << usual.bit_length(), heap.dtype), heap, shape)


@inline
def soonest(schedule: Schedule) -> float:
    """The earliest time in it, or infinity."""
    return float(schedule.shape[0]["soonest"])


@inline
def add(schedule: Schedule, time: float, number: int) -> None:
    shape = schedule.shape[0]
    length = shape["back"] - shape["front"]
    if length == 0 or (time >= shape["latest"] and length < len(schedule.ring)):
        entry = _entry_at(schedule, shape["back"])
        entry["key"], entry["item"] = time, -number
        shape["back"], shape["latest"] = shape["back"] + 1, time
    else:
        insert(schedule.heap, shape["heaped"], time, -number)
        shape["heaped"] += 1
    shape["soonest"] = min(shape["soonest"], time)


@inline
def take(schedule: Schedule) -> int:
    """Remove the earliest entry, and return its number."""
    shape, top = schedule.shape[0], schedule.heap[0]
    first = _entry_at(schedule, shape["front"])
    if shape["heaped"] and (
        shape["front"] == shape["back"]
        or precedes(top["key"], top["item"], first["key"], first["item"])
    ):
        number = -top["item"]
        remove_top(schedule.heap, shape["heaped"])
        shape["heaped"] -= 1
    else:
        number = -first["item"]
        shape["front"] += 1
    time = top["key"] if shape["heaped"] else math.inf
    if shape["front"] < shape["back"]:
        time = min(time, _entry_at(schedule, shape["front"])["key"])
    shape["soonest"] = time
    return int(number)


@inline
def upcoming(schedule: Schedule) -> int:
    """A number that may be taken soon. It may only guide the processor's prefetching."""
    return int(-_entry_at(schedule, schedule.shape[0]["front"] + 8)["item"])


@inline
def next_out_of_order(schedule: Schedule) -> int:
    """As `upcoming`, among the numbers in the heap."""
    return int(-schedule.heap[0]["item"])


@inline
def _entry_at(schedule: Schedule, place: int) -> Record:
    return schedule.ring[place & (len(schedule.ring) - 1) & (2**62 - 1)]
