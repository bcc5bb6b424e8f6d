"""One queue in a circular array. It is quicker than linked queues, since it is read in order.

Places count up for ever. An item that leaves from the middle leaves a hole, and the holes are
closed when the array is full.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Integers, Record, Records
from cachebench.support.compiled import inline

_HOLE = -1
_ENTRY = np.dtype([("item", "i4"), ("uses", "i4")])
_FRONT, _BACK = 0, 1


class Ring(NamedTuple):
    entries: Records
    """Their `uses` are the policy's to count with."""
    places: Integers
    """Each item's place. One before the front means that it is not in the queue."""
    ends: Integers


def make_ring(items: int, most_held: int, holes: float = 0.25) -> Ring:
    """Room for `holes` to each item held. The more there is, the less often they are closed."""
    entries = np.zeros(1 << int(most_held * (1 + holes)).bit_length(), _ENTRY)
    return Ring(entries, np.zeros(items, np.int64), np.ones(2, np.int64))


@inline
def contains(ring: Ring, item: int) -> bool:
    return bool(ring.places[item] >= ring.ends[_FRONT])


@inline
def entry_of(ring: Ring, item: int) -> Record:
    return _entry_at(ring, ring.places[item])


@inline
def append(ring: Ring, item: int, uses: int) -> None:
    back = ring.ends[_BACK]
    if back - ring.ends[_FRONT] == len(ring.entries):
        _close_holes(ring)
    entry = _entry_at(ring, back)
    entry["item"], entry["uses"] = item, uses
    ring.places[item], ring.ends[_BACK] = back, back + 1


@inline
def discard(ring: Ring, item: int) -> None:
    entry_of(ring, item)["item"] = _HOLE
    ring.places[item] = 0


@inline
def take_oldest(ring: Ring) -> tuple[int, int]:
    """Remove the item at the front. Return it, and its uses."""
    front = ring.ends[_FRONT]
    while _entry_at(ring, front)["item"] == _HOLE:
        front += 1
    ring.ends[_FRONT] = front + 1
    entry = _entry_at(ring, front)
    return as_index(entry["item"]), as_index(entry["uses"])


@inline
def _entry_at(ring: Ring, place: int) -> Record:
    return ring.entries[place & (len(ring.entries) - 1) & (2**62 - 1)]


@inline
def _close_holes(ring: Ring) -> None:
    back = front = ring.ends[_BACK]
    for place in range(back - 1, ring.ends[_FRONT] - 1, -1):
        old, new = _entry_at(ring, place), _entry_at(ring, front - 1)
        new["item"], new["uses"] = old["item"], old["uses"]
        front -= old["item"] != _HOLE
    for place in range(front, back):
        ring.places[as_index(_entry_at(ring, place)["item"])] = place
    ring.ends[_FRONT] = front
