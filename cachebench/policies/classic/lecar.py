"""LeCaR: each eviction follows LRU or LFU, drawn by their weights. Each remembers the keys that it
evicted, and loses weight when one returns: the sooner, the more.

Vietri et al., "Driving cache replacement with ML-based LeCaR", HotStorage 2018. As in the authors'
program, a victim that both name is held against neither.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.classic.lfu import ByCount, make_by_count
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.simulator.structures.queues import (
    Queues,
    make_queues,
    oldest,
    push,
    queue_of,
    remember,
    remove,
    renew,
)
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import prefetch_row

_HELD, _LRU_GHOST, _LFU_GHOST = 1, 2, 3
_LOG_DISCOUNT = math.log(0.005)  # Over a capacity's worth of accesses, so in bytes next to none.
_LEAST_WEIGHT = 1e-10  # From 0 there would be no way back.
_SIDES = 2**30


@dataclass(frozen=True)
class Lecar(SteppedPolicy):
    """Follow LRU or LFU, whichever regrets its evictions less."""

    rate: float = parameter(0.45, "how far one regret moves the weights")

    def __post_init__(self) -> None:
        self._require("rate", 0 <= self.rate <= 100, "0 to 100")

    @property
    def ghosts(self) -> float:
        return 1.0

    def start(self, space: Space) -> Steps:
        orders = make_queues(space, 3), make_by_count(space)
        evicted_at, weight = np.zeros(space.items, np.int64), np.array([0.5])
        dice = make_dice(space.seed)
        return _Lecar(*orders, evicted_at, weight, dice, space.capacity, float(self.rate))


@steps
class _Lecar(NamedTuple):
    queues: Queues
    by_count: ByCount
    evicted_at: Integers
    lru_weight: Floats
    dice: Integers
    capacity: int
    rate: float

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        self.by_count.look_ahead(item)

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) == _HELD

    def remembers(self, item: int) -> bool:
        return queue_of(self.queues, item) > _HELD

    def on_hit(self, access: Access) -> None:
        renew(self.queues, _HELD, access.item)
        self.by_count.on_hit(access)

    def on_miss(self, access: Access) -> None:
        if not self.remembers(access.item):
            return
        age = access.now - self.evicted_at[access.item]
        penalty = self.rate * math.exp(_LOG_DISCOUNT * age / self.capacity)
        blames_lru = queue_of(self.queues, access.item) == _LRU_GHOST
        lru = self.lru_weight[0] * math.exp(-penalty if blames_lru else penalty)
        weight = lru / (lru + 1 - self.lru_weight[0])
        self.lru_weight[0] = min(max(weight, _LEAST_WEIGHT), 1 - _LEAST_WEIGHT)
        remove(self.queues, access.item)

    def evict(self, access: Access) -> int:
        by_lru, by_lfu = oldest(self.queues, _HELD), self.by_count.least()
        follows_lru = roll(self.dice, _SIDES) < _SIDES * self.lru_weight[0]
        item = by_lru if follows_lru else by_lfu
        self.on_remove(item, access.now)
        if by_lru != by_lfu:
            remember(
                self.queues, _LRU_GHOST if follows_lru else _LFU_GHOST, item, self.capacity // 2
            )
            self.evicted_at[item] = access.now
        return item

    def on_insert(self, access: Access) -> None:
        push(self.queues, _HELD, access.item)
        self.by_count.on_insert(access)

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)
        self.by_count.on_remove(item, now)
