"""A policy's steps, taken one call at a time. It knows items by number, and nothing of values."""

import math
from array import array

import numpy as np

from cachebench.caching.numbering import NO_NUMBER, Numbering, make_numbering, number_for
from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy
from cachebench.simulator.policy import UNIT_COSTS
from cachebench.simulator.steps import NO_PARENT, AllSteps, store
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import bind, inline, kernel

_MOST_HITS = 1024
_MOST_COUNT = 2**20
_LIFETIME = 2**31  # Accesses. Some policies keep their times in 32 bits.

# The places in an order. The first three are cleared once it is carried out.
_HITS, _LEAVING, _SIZE, _HASH, _ITEM, _EVICTED, _FREE, _NOW = range(8)


class Driver:
    """Not safe under threads."""

    def __init__(self, policy: SteppedPolicy, capacity: int, in_bytes: bool, count: int) -> None:
        """`count` is how many items it can tell apart, held or remembered."""
        numbering = make_numbering(count, in_bytes)
        space = Space(
            capacity, count, numbering.sizes, _MOST_COUNT, UNIT_COSTS, hashes=numbering.hashes
        )
        order, hits = np.zeros(_NOW + 1, np.int64), np.zeros(_MOST_HITS, np.int64)
        victims = np.zeros(space.most_held + 1, np.int32)
        order[_FREE] = capacity
        self.count = count
        self._order, self._victims = order.data, victims.data
        self._hits = hits.data.cast("B").cast("q")
        self._serve = bind(_serve, order, hits, victims, numbering, policy.start(space), capacity)

    @property
    def free(self) -> int:
        return self._order[_FREE]

    @property
    def is_old(self) -> bool:
        return self._order[_NOW] >= _LIFETIME

    def take_hits(self, hits: "array[int]") -> None:
        """Move `hits` into the next order. Other threads may be appending to them meanwhile."""
        count = self._order[_HITS] = min(len(hits), _MOST_HITS)
        self._hits[:count] = hits[:count]
        del hits[:count]

    def flush(self) -> None:
        self._serve()

    def remove(self, item: int) -> None:
        self._order[_LEAVING] = item + 1
        self._serve()

    def store(self, key_hash: int, size: int) -> tuple[int, list[int]]:
        """A new item's number, and the victims, of which it may be one.

        `NO_NUMBER` means that this driver is old or short of numbers, and has stored nothing.
        """
        order = self._order
        order[_HASH], order[_SIZE] = key_hash, size
        self._serve()
        return order[_ITEM], self._victims[: order[_EVICTED]].tolist()


@kernel
def _serve(
    order: Integers,
    hits: Integers,
    victims: Items,
    numbering: Numbering,
    state: AllSteps,
    capacity: int,
) -> None:
    for place in range(order[_HITS]):
        item = as_index(hits[place])
        # Another thread may have evicted it, or cleared the cache, as the hit was being noted.
        if item < len(numbering.hashes) and state.holds(item):
            state.on_hit(_observed(order, state, item, size_of(numbering.sizes, item)))
    if order[_LEAVING]:
        item = as_index(order[_LEAVING] - 1)
        state.on_remove(item, order[_NOW])
        order[_FREE] += size_of(numbering.sizes, item)
    if order[_SIZE]:
        item = NO_NUMBER
        if order[_NOW] < _LIFETIME:
            item = number_for(numbering, state, order[_HASH], order[_SIZE])
        order[_ITEM], order[_EVICTED] = item, 0
        if item != NO_NUMBER:
            access = _observed(order, state, as_index(item), order[_SIZE])
            if access.size <= capacity and state.admits(access):
                outcome = store(state, access, numbering.sizes, order[_FREE], victims)
                order[_FREE], order[_EVICTED] = outcome
            else:
                victims[0], order[_EVICTED] = item, 1
    order[_HITS] = order[_LEAVING] = order[_SIZE] = 0


@inline
def _observed(order: Integers, state: AllSteps, item: int, size: int) -> Access:
    now = order[_NOW]
    order[_NOW] = now + 1
    access = Access(item, size, now, float(now), False, 0, NO_PARENT, math.inf, 0)
    state.observe(access)
    return access
