"""ARC: one LRU queue holds items requested once and another those requested again, and each
remembers the keys that it evicted. A request for a remembered key moves room to the queue that
lost it.

Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003, whose T1, T2,
B1, B2 and p are here recent, frequent, their ghosts and the target. With sizes, the lengths of the
queues and the steps of the target count bytes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    pop,
    push,
    queue_of,
    remove,
    trim,
)
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import inline, prefetch_row

_RECENT, _FREQUENT, _RECENT_GHOST, _FREQUENT_GHOST = 1, 2, 3, 4


@dataclass(frozen=True)
class Arc(SteppedPolicy):
    """Balance recency against frequency, by learning from evictions."""

    @property
    def ghosts(self) -> float:
        return 1.0

    def start(self, space: Space) -> Steps:
        return _Arc(make_queues(space, 4), space.capacity, np.zeros(1), np.zeros(1, np.int64))


@steps
class _Arc(NamedTuple):
    queues: Queues
    capacity: int
    target: Floats
    found: Integers
    """Where the item that is being stored was found: among the ghosts, or nowhere."""

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)

    def holds(self, item: int) -> bool:
        return NOWHERE < queue_of(self.queues, item) < _RECENT_GHOST

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) >= _RECENT_GHOST

    def on_hit(self, access: Access) -> None:
        remove(self.queues, access.item)
        push(self.queues, _FREQUENT, access.item)

    def on_miss(self, access: Access) -> None:
        found = self.found[0] = queue_of(self.queues, access.item)
        if found == NOWHERE:
            self._forget(access.size)
        else:
            moved = self.target[0] + access.size * _step(self.queues.filled, found)
            self.target[0] = min(max(moved, 0.0), float(self.capacity))
            remove(self.queues, access.item)

    def evict(self, access: Access) -> int:
        queues, found, target = self.queues, self.found[0], self.target[0]
        recent = queues.filled[_RECENT]
        if found == NOWHERE and recent + access.size > self.capacity:
            item = pop(queues, _RECENT)
            self._forget(access.size)
            return item
        is_over = recent > target or (recent == target and found == _FREQUENT_GHOST)
        if (recent > 0 and is_over) or queues.filled[_FREQUENT] == 0:
            item = pop(queues, _RECENT)
            push(queues, _RECENT_GHOST, item)
        else:
            item = pop(queues, _FREQUENT)
            push(queues, _FREQUENT_GHOST, item)
        return item

    def on_insert(self, access: Access) -> None:
        push(self.queues, _RECENT if self.found[0] == NOWHERE else _FREQUENT, access.item)

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)

    def _forget(self, size: int) -> None:
        """With the newcomer, keep the recent side within one capacity and all four within two."""
        filled = self.queues.filled
        spare = self.capacity - size - filled[_RECENT]
        trim(self.queues, _RECENT_GHOST, spare)
        if spare >= 0:
            others = filled[_RECENT_GHOST] + filled[_FREQUENT]
            trim(self.queues, _FREQUENT_GHOST, self.capacity + spare - others)


@inline
def _step(filled: Integers, ghost: int) -> float:
    """How far a request for a key in `ghost` moves the target: further, the shorter it is."""
    if ghost == _RECENT_GHOST:
        return max(float(filled[_FREQUENT_GHOST] / filled[_RECENT_GHOST]), 1.0)
    return -max(float(filled[_RECENT_GHOST] / filled[_FREQUENT_GHOST]), 1.0)
