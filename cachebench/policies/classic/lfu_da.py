"""LFU with dynamic ageing: a request sets its item's priority to the cache's age plus the item's
requests, and the lowest is evicted. The age rises to each victim's priority, so old merit fades.
The paper leaves ties open. Here the latest to reach a priority goes first, which suits loops.

Arlitt, Cherkasova, Dilley, Friedrich and Jin, "Evaluating content management techniques for Web
proxy caches", 2000. Priorities are whole numbers, so a wheel of queues does the work of a heap.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    end,
    make_queues,
    newer_than,
    oldest,
    place_after,
    push,
    queue_of,
    remove,
)
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row

_SPOKES = 64
_MERIT = np.dtype([("priority", "i8"), ("count", "i8")])
_WHEEL = np.dtype([("age", "i8"), ("hand", "i8")])


@dataclass(frozen=True)
class LfuDa(SteppedPolicy):
    """LFU with ageing, so that old popularity fades."""

    def start(self, space: Space) -> Steps:
        queues = make_queues(space, _SPOKES)
        wheel = np.array([(0, end(queues, _spoke(0)))], _WHEEL)
        return _LfuDa(queues, np.zeros(space.items, _MERIT), wheel)


@steps
class _LfuDa(NamedTuple):
    queues: Queues
    merits: Records
    wheel: Records
    """Its hand is in the spoke of the age. The items behind it belong to later turns."""

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        prefetch_row(self.merits, item)

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) != NOWHERE

    def on_hit(self, access: Access) -> None:
        self.on_remove(access.item, access.now)
        self._rank(access.item, self.merits[access.item]["count"] + 1)

    def evict(self, access: Access) -> int:
        queues, wheel = self.queues, self.wheel[0]
        age, hand = wheel["age"], as_index(wheel["hand"])
        while True:
            if hand == end(queues, _spoke(age)):
                age += 1
                hand = oldest(queues, _spoke(age))
            elif self.merits[hand]["priority"] > age:
                hand = newer_than(queues, hand)
            else:
                wheel["age"], wheel["hand"] = age, newer_than(queues, hand)
                remove(queues, hand)
                return hand

    def on_insert(self, access: Access) -> None:
        self._rank(access.item, 1)

    def on_remove(self, item: int, now: int) -> None:
        if self.wheel[0]["hand"] == item:
            self.wheel[0]["hand"] = newer_than(self.queues, item)
        remove(self.queues, item)

    def _rank(self, item: int, count: int) -> None:
        merit, priority = self.merits[item], self.wheel[0]["age"] + count
        merit["count"], merit["priority"] = count, priority
        push(self.queues, _spoke(priority), item)
        place_after(self.queues, end(self.queues, _spoke(priority)), item)


@inline
def _spoke(priority: int) -> int:
    return 1 + (priority & (_SPOKES - 1))
