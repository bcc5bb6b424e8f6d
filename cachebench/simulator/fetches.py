"""Fetches in flight. An item arrives when its fetch ends, unless it was written or deleted since.

A loop starts a fetch where it would have stored the item. Before each event it takes the arrivals
that are due, and stores those.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.events import EventStream
from cachebench.simulator.structures.schedule import Schedule, add, make_schedule, soonest, take
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import inline

CANCELLED = -1

_FLIGHTS = np.dtype([("count", "i8"), ("cancelled_before", "i8")])
_USUALLY_IN_FLIGHT = 2**16


class Fetches(NamedTuple):
    arrivals: Schedule
    """Each is twice the event that it is for, plus one for a fetch in the background."""
    flights: Records
    """For each item."""


def make_fetches(stream: EventStream, items: int) -> Fetches:
    """With room for a fetch in flight for each event and each item."""
    events = len(stream.items)
    arrivals = make_schedule(min(events, _USUALLY_IN_FLIGHT), events + items)
    return Fetches(arrivals, np.zeros(items, _FLIGHTS))


@inline
def is_in_flight(fetches: Fetches, item: int) -> bool:
    return bool(fetches.flights[item]["count"] > 0)


@inline
def start_fetch(fetches: Fetches, item: int, event: int, ends: float, in_background: bool) -> None:
    fetches.flights[item]["count"] += 1
    add(fetches.arrivals, ends, 2 * event + in_background)


@inline
def cancel_fetches(fetches: Fetches, item: int, event: int) -> None:
    """`event` wrote or deleted the item, so what is on its way is out of date."""
    fetches.flights[item]["count"], fetches.flights[item]["cancelled_before"] = 0, event


@inline
def next_arrival(fetches: Fetches) -> float:
    return soonest(fetches.arrivals)


@inline
def take_arrival(fetches: Fetches, items: Items) -> tuple[int, bool]:
    """The soonest fetch's event, or `CANCELLED`; and whether it ran in the background.

    `items` has the item of each event.
    """
    number = take(fetches.arrivals)
    event = number >> 1
    flights = fetches.flights[as_index(items[event])]
    if event < flights["cancelled_before"]:
        return CANCELLED, False
    flights["count"] -= 1
    return event, number & 1 == 1
