"""S3-FIFO: most items are requested once, so newcomers get only a short trial in a small FIFO
queue. Those hit there, or that return while their key is remembered, enter a main CLOCK queue.

Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction", SOSP 2023.
With `fill_main` it is libCacheSim's, which differs in two ways. Until the first eviction, newcomers
that overflow the small queue skip their trial. And an item larger than that queue is never stored.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    oldest,
    pop,
    push,
    queue_of,
    remember,
    remove,
    renew,
)
from cachebench.support.arrays import Flags
from cachebench.support.compiled import prefetch_row

_SMALL, _MAIN, _GHOST = 1, 2, 3
_MOST_USES = 3


@dataclass(frozen=True)
class S3Fifo(SteppedPolicy):
    """A short FIFO trial for newcomers, before a main CLOCK queue."""

    small: float = parameter(0.1, "share of the capacity for newcomers")
    ghost: float = parameter(0.9, "evicted keys remembered, in capacities")
    promote: int = parameter(2, "hits on trial that earn the main queue")
    fill_main: bool = parameter(False, "do as libCacheSim, for published figures")

    def __post_init__(self) -> None:
        self._require_share("small")
        self._require("ghost", self.ghost >= 0, "0 or more")
        self._require("promote", 1 <= self.promote <= _MOST_USES, f"1 to {_MOST_USES}")

    @property
    def ghosts(self) -> float:
        return self.ghost

    def start(self, space: Space) -> Steps:
        small_room = space.room(self.small)
        largest = max(small_room, 1) if self.fill_main else space.capacity
        rooms = small_room, space.capacity - small_room, space.room(self.ghost), largest
        flags = np.zeros(1, np.bool_), np.array([self.fill_main])
        return _S3Fifo(make_queues(space, 3), *rooms, self.promote, *flags)


@steps
class _S3Fifo(NamedTuple):
    queues: Queues
    small_room: int
    main_room: int
    ghost_room: int
    largest: int
    promote: int
    returns: Flags
    """Whether the item that is being stored was a ghost."""
    fills_main: Flags

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)

    def holds(self, item: int) -> bool:
        return NOWHERE < queue_of(self.queues, item) < _GHOST

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) == _GHOST

    def on_hit(self, access: Access) -> None:
        node = self.queues.nodes[access.item]
        node["uses"] = min(node["uses"] + 1, _MOST_USES)

    def admits(self, access: Access) -> bool:
        return access.size <= self.largest

    def on_miss(self, access: Access) -> None:
        self.returns[0] = self.remembers(access.item)
        if self.returns[0]:
            remove(self.queues, access.item)

    def evict(self, access: Access) -> int:
        queues, nodes = self.queues, self.queues.nodes
        self.fills_main[0] = False
        if queues.filled[_MAIN] <= self.main_room:
            while queues.filled[_SMALL]:
                item = pop(queues, _SMALL)
                uses, nodes[item]["uses"] = nodes[item]["uses"], 0
                if uses < self.promote:
                    remember(queues, _GHOST, item, self.ghost_room)
                    return item
                push(queues, _MAIN, item)
        item = oldest(queues, _MAIN)
        while nodes[item]["uses"] > 0:
            nodes[item]["uses"] -= 1
            renew(queues, _MAIN, item)
            item = oldest(queues, _MAIN)
        return pop(queues, _MAIN)

    def on_insert(self, access: Access) -> None:
        overflows = self.fills_main[0] and self.queues.filled[_SMALL] >= self.small_room
        push(self.queues, _MAIN if self.returns[0] or overflows else _SMALL, access.item)

    def on_remove(self, item: int, now: int) -> None:
        self.queues.nodes[item]["uses"] = 0
        remove(self.queues, item)
