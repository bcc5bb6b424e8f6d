"""LRU-K: evict the item whose K-th last request is the oldest. Items with fewer than K go first,
the least recent of them. An evicted item's times are kept for a while, in case it returns.

O'Neil, O'Neil and Weikum, "The LRU-K page replacement algorithm for database disk buffering",
SIGMOD 1993. Every request counts: the paper's correlated reference period is 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.heap import insert, make_heap, remove_top, replace_top
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    oldest,
    push,
    queue_of,
    remember,
    remove,
)
from cachebench.support.arrays import Floats, Integers, Records
from cachebench.support.compiled import prefetch_row

_NEW, _PROVEN, _GHOST = 1, 2, 3
_NEVER = 0.0


@dataclass(frozen=True)
class LruK(SteppedPolicy):
    """Evict the item whose k-th last request is the oldest."""

    k: int = parameter(2, "requests remembered for each item")
    ghost: float = parameter(0.05, "evicted keys remembered, in capacities")

    def __post_init__(self) -> None:
        self._require("k", 1 <= self.k <= 16, "1 to 16")
        self._require("ghost", self.ghost >= 0, "0 or more")

    @property
    def ghosts(self) -> float:
        return self.ghost

    def start(self, space: Space) -> Steps:
        times, heap = np.zeros((space.items, self.k)), make_heap(space.items)
        length = np.zeros(1, np.int64)
        return _LruK(make_queues(space, 3), times, heap, length, space.room(self.ghost))


@steps
class _LruK(NamedTuple):
    queues: Queues
    times: Floats
    """Each item's last K requests, counted from 1, the latest first."""
    heap: Records
    """At most one entry for an item, at or before its K-th last time. `uses` says if it has one."""
    length: Integers
    ghost_room: int

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        prefetch_row(self.times, item)

    def holds(self, item: int) -> bool:
        return NOWHERE < queue_of(self.queues, item) < _GHOST

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) == _GHOST

    def on_hit(self, access: Access) -> None:
        self._note(access)
        if queue_of(self.queues, access.item) == _NEW:
            remove(self.queues, access.item)
            self.on_insert(access)

    def on_miss(self, access: Access) -> None:
        if self.remembers(access.item):
            remove(self.queues, access.item)
        else:
            for back in range(self.times.shape[1]):
                self.times[access.item, back] = _NEVER
        self._note(access)

    def evict(self, access: Access) -> int:
        queues = self.queues
        item = oldest(queues, _NEW) if queues.filled[_NEW] else self._take_stalest()
        remove(queues, item)
        remember(queues, _GHOST, item, self.ghost_room)
        return item

    def on_insert(self, access: Access) -> None:
        node, time = self.queues.nodes[access.item], self.times[access.item, -1]
        push(self.queues, _NEW if time == _NEVER else _PROVEN, access.item)
        if time != _NEVER and not node["uses"]:
            insert(self.heap, self.length[0], time, access.item)
            node["uses"], self.length[0] = 1, self.length[0] + 1

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)

    def _note(self, access: Access) -> None:
        time = access.now + 1.0
        for back in range(self.times.shape[1]):
            self.times[access.item, back], time = time, self.times[access.item, back]

    def _take_stalest(self) -> int:
        while True:
            item = as_index(self.heap[0]["item"])
            is_proven, time = queue_of(self.queues, item) == _PROVEN, self.times[item, -1]
            if is_proven and time != self.heap[0]["key"]:
                replace_top(self.heap, self.length[0], time, item)
                continue
            remove_top(self.heap, self.length[0])
            self.queues.nodes[item]["uses"], self.length[0] = 0, self.length[0] - 1
            if is_proven:
                return item
