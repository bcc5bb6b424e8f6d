"""LIRS: most of the cache belongs to the items with the shortest gaps between their last two
requests (LIR). Any other (HIR) gets a short stay, and takes the place of the least recent LIR item
if it returns before that one does.

Jiang and Zhang, "LIRS: an efficient low inter-reference recency set replacement policy", SIGMETRICS
2002. The paper's stack is implicit: it holds the items requested since the least recent LIR item.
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
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import prefetch_row

_LIR, _HIR, _GHOST = 1, 2, 3


@dataclass(frozen=True)
class Lirs(SteppedPolicy):
    """Keep the items whose last two requests were the closest."""

    hir: float = parameter(0.01, "share of the capacity for items on a short stay")
    ghost: float = parameter(1.0, "evicted keys remembered, in capacities")

    def __post_init__(self) -> None:
        self._require_share("hir")
        self._require("ghost", self.ghost >= 0, "0 or more")

    @property
    def ghosts(self) -> float:
        return self.ghost

    def start(self, space: Space) -> Steps:
        rooms = space.capacity - max(space.room(self.hir), 1), space.room(self.ghost)
        last = np.zeros(space.items, np.int64)
        return _Lirs(make_queues(space, 3), last, *rooms, np.zeros(1, np.bool_))


@steps
class _Lirs(NamedTuple):
    queues: Queues
    last: Integers
    lir_room: int
    ghost_room: int
    is_lir: Flags
    """Whether the item that is being stored has earned a long stay."""

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        prefetch_row(self.last, item)

    def holds(self, item: int) -> bool:
        return NOWHERE < queue_of(self.queues, item) < _GHOST

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) == _GHOST

    def on_hit(self, access: Access) -> None:
        if queue_of(self.queues, access.item) == _LIR:
            renew(self.queues, _LIR, access.item)
            self.last[access.item] = access.now
        else:
            self.on_miss(access)
            self.on_insert(access)

    def on_miss(self, access: Access) -> None:
        is_lir = self.queues.filled[_LIR] + access.size <= self.lir_room
        if queue_of(self.queues, access.item) != NOWHERE:
            is_lir |= self._is_in_stack(access.item)
            remove(self.queues, access.item)
        self.is_lir[0] = is_lir

    def evict(self, access: Access) -> int:
        item = pop(self.queues, _HIR if self.queues.filled[_HIR] else _LIR)
        if self._is_in_stack(item):
            remember(self.queues, _GHOST, item, self.ghost_room)
        return item

    def on_insert(self, access: Access) -> None:
        push(self.queues, _LIR if self.is_lir[0] else _HIR, access.item)
        while self.queues.filled[_LIR] > self.lir_room:
            push(self.queues, _HIR, pop(self.queues, _LIR))
        self.last[access.item] = access.now

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)

    def _is_in_stack(self, item: int) -> bool:
        queues, last = self.queues, self.last
        return bool(queues.filled[_LIR] > 0 and last[item] > last[oldest(queues, _LIR)])
