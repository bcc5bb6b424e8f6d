"""2Q: a newcomer passes through a FIFO queue, and its key is remembered for a while after it
leaves. Only an item that returns in that while enters the main LRU queue.

Johnson and Shasha, "2Q: a low overhead high performance buffer management replacement algorithm",
VLDB 1994: the full version, whose A1in, Am and A1out are here small, main and ghost.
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


@dataclass(frozen=True)
class TwoQ(SteppedPolicy):
    """LRU for items that return after a trial in a FIFO queue."""

    small: float = parameter(0.25, "share of the capacity for newcomers (Kin)")
    ghost: float = parameter(0.5, "evicted keys remembered, in capacities (Kout)")

    def __post_init__(self) -> None:
        self._require_share("small")
        self._require("ghost", self.ghost >= 0, "0 or more")

    @property
    def ghosts(self) -> float:
        return self.ghost

    def start(self, space: Space) -> Steps:
        rooms = space.room(self.small), space.room(self.ghost)
        return _TwoQ(make_queues(space, 3), *rooms, np.zeros(1, np.bool_))


@steps
class _TwoQ(NamedTuple):
    queues: Queues
    small_room: int
    ghost_room: int
    returns: Flags
    """Whether the item that is being stored was a ghost."""

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)

    def holds(self, item: int) -> bool:
        return NOWHERE < queue_of(self.queues, item) < _GHOST

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) == _GHOST

    def on_hit(self, access: Access) -> None:
        if queue_of(self.queues, access.item) == _MAIN:
            renew(self.queues, _MAIN, access.item)

    def on_miss(self, access: Access) -> None:
        self.returns[0] = self.remembers(access.item)
        if self.returns[0]:
            remove(self.queues, access.item)

    def evict(self, access: Access) -> int:
        queues = self.queues
        if queues.filled[_SMALL] <= self.small_room and queues.filled[_MAIN]:
            return pop(queues, _MAIN)
        item = pop(queues, _SMALL)
        remember(queues, _GHOST, item, self.ghost_room)
        return item

    def on_insert(self, access: Access) -> None:
        push(self.queues, _MAIN if self.returns[0] else _SMALL, access.item)

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)
