"""SIEVE: a hand moves from the oldest item to the newest, unmarks those that were hit, and evicts
the first that was not. Survivors stay where they are, so newcomers meet the hand sooner than they.

Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is simpler than LRU", NSDI 2024.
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
    newer_than,
    push,
    queue_of,
    remove,
)
from cachebench.support.arrays import Integers
from cachebench.support.compiled import prefetch_row

_CACHE = 1


@dataclass(frozen=True)
class Sieve(SteppedPolicy):
    """CLOCK whose survivors stay in place, so newcomers go sooner."""

    def start(self, space: Space) -> Steps:
        queues = make_queues(space, 1)
        return _Sieve(queues, np.array([end(queues, _CACHE)]))


@steps
class _Sieve(NamedTuple):
    queues: Queues
    hand: Integers

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) == _CACHE

    def on_hit(self, access: Access) -> None:
        self.queues.nodes[access.item]["uses"] = 1

    def evict(self, access: Access) -> int:
        queues, hand = self.queues, as_index(self.hand[0])
        while hand == end(queues, _CACHE) or queues.nodes[hand]["uses"]:
            queues.nodes[hand]["uses"] = 0
            hand = newer_than(queues, hand)
        self.hand[0] = newer_than(queues, hand)
        remove(queues, hand)
        return hand

    def on_insert(self, access: Access) -> None:
        push(self.queues, _CACHE, access.item)

    def on_remove(self, item: int, now: int) -> None:
        if self.hand[0] == item:
            self.hand[0] = newer_than(self.queues, item)
        self.queues.nodes[item]["uses"] = 0
        remove(self.queues, item)
