"""Least frequently used: evict the item with the fewest requests since it was stored, and among
equals the least recent. One queue stays in that order at a constant cost a request.

Shah, Mitra and Matani, "An O(1) algorithm for implementing the LFU cache eviction scheme", 2010.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.queues import (
    Queues,
    end,
    make_queues,
    oldest,
    place_after,
    pop,
    push,
    queue_of,
    remove,
)
from cachebench.support.arrays import Records
from cachebench.support.compiled import prefetch_row

_CACHE = 1


@dataclass(frozen=True)
class Lfu(SteppedPolicy):
    """Evict the item with the fewest requests since it was stored."""

    def start(self, space: Space) -> Steps:
        return make_by_count(space)


def make_by_count(space: Space) -> "ByCount":
    counts = np.zeros(space.items, np.uint32)
    newest_with = np.zeros(min(space.accesses + 1, 2**32), np.uint32)
    return ByCount(make_queues(space, 1), counts, newest_with)


@steps
class ByCount(NamedTuple):
    queues: Queues
    counts: Records
    newest_with: Records
    """For each count, its newest item plus 1, or 0. Zeros take no memory until they are written."""

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        prefetch_row(self.counts, item)

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) == _CACHE

    def on_hit(self, access: Access) -> None:
        count = as_index(self.counts[access.item])
        last_equal = as_index(self.newest_with[count]) - 1
        self._leave_group(access.item)
        self._join_group(
            access.item, as_index(min(count + 1, len(self.newest_with) - 1)), last_equal
        )

    def evict(self, access: Access) -> int:
        self._leave_group(oldest(self.queues, _CACHE))
        return pop(self.queues, _CACHE)

    def on_insert(self, access: Access) -> None:
        push(self.queues, _CACHE, access.item)
        self._join_group(access.item, 1, end(self.queues, _CACHE))

    def on_remove(self, item: int, now: int) -> None:
        self._leave_group(item)
        remove(self.queues, item)

    def least(self) -> int:
        return oldest(self.queues, _CACHE)

    def _leave_group(self, item: int) -> None:
        count = as_index(self.counts[item])
        if self.newest_with[count] == item + 1:
            older = as_index(self.queues.nodes[item]["older"])
            is_equal = older != end(self.queues, _CACHE) and self.counts[older] == count
            self.newest_with[count] = older + 1 if is_equal else 0

    def _join_group(self, item: int, count: int, last_lower: int) -> None:
        """Put `item` after the others with `count`, or after `last_lower` if there are none."""
        newest = as_index(self.newest_with[count])
        other = as_index(newest - 1 if newest else last_lower)
        if other != item:
            place_after(self.queues, other, item)
        self.counts[item], self.newest_with[count] = count, item + 1
