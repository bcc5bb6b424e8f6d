"""Greedy-Dual-Size-Frequency: a request sets its item's priority to inflation + requests × cost /
size, and the lowest is evicted. Inflation rises to each victim's priority, so old merit fades.

Arlitt, Cherkasova, Dilley, Friedrich and Jin, "Evaluating content management techniques for Web
proxy caches", 2000. Without costs, every miss costs 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, cost_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.heap import insert, make_heap, remove_top, replace_top
from cachebench.support.arrays import Floats, Integers, Records
from cachebench.support.compiled import inline, prefetch_row

_MERIT = np.dtype([("priority", "f8"), ("count", "u4"), ("last", "u4")])
_MARK = 2**31


@dataclass(frozen=True)
class Gdsf(SteppedPolicy):
    """Keep the items with the most requests per byte, with ageing."""

    def start(self, space: Space) -> Steps:
        merits, heap = np.zeros(space.items, _MERIT), make_heap(2 * space.most_held)
        return _Gdsf(merits, heap, np.zeros(1, np.int64), np.zeros(1), space.costs)


@steps
class _Gdsf(NamedTuple):
    merits: Records
    heap: Records
    """An entry for each held item, at or below its priority; and some left by removed items."""
    length: Integers
    inflation: Floats
    costs: Floats

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.merits, item)

    def holds(self, item: int) -> bool:
        return bool(self.merits[item]["count"] > 0)

    def on_hit(self, access: Access) -> None:
        merit = self.merits[access.item]
        merit["count"], merit["last"] = min(merit["count"] + 1, _MARK - 1), as_index(access.now)
        worth = merit["count"] * cost_of(self.costs, access.item) / access.size
        merit["priority"] = self.inflation[0] + worth

    def evict(self, access: Access) -> int:
        heap = self.heap
        while True:
            length = self.length[0]
            for runner_up in (1, 2):
                prefetch_row(self.merits, _holder(heap[runner_up]["item"]))
            item = _holder(heap[0]["item"])
            merit = self.merits[item]
            ticket = _ticket(merit["last"], item)
            if merit["count"] and ticket != heap[0]["item"]:
                replace_top(heap, length, merit["priority"], ticket)
                continue
            remove_top(heap, length)
            self.length[0] = length - 1
            if merit["count"]:
                self.inflation[0], merit["count"] = merit["priority"], 0
                return item

    def on_insert(self, access: Access) -> None:
        if self.length[0] == len(self.heap) - 2:
            self._tidy()
        self.on_hit(access)
        self._enter(access.item)

    def on_remove(self, item: int, now: int) -> None:
        self.merits[item]["count"] = 0

    def _enter(self, item: int) -> None:
        merit = self.merits[item]
        insert(self.heap, self.length[0], merit["priority"], _ticket(merit["last"], item))
        self.length[0] += 1

    def _tidy(self) -> None:
        """Rebuild the heap with one entry for each held item."""
        entries, self.length[0] = self.length[0], 0
        for place in range(entries):
            item = _holder(self.heap[place]["item"])
            if 0 < self.merits[item]["count"] < _MARK:
                self.merits[item]["count"] += _MARK
                self._enter(item)
        for place in range(self.length[0]):
            self.merits[_holder(self.heap[place]["item"])]["count"] -= _MARK


@inline
def _ticket(last: int, item: int) -> int:
    """An item's name in the heap, which makes a tie evict the least recent."""
    return -(as_index(last) << 31 | item)


@inline
def _holder(ticket: int) -> int:
    return -int(ticket) & 2**31 - 1
