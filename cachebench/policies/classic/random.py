"""Random eviction: every resident is as likely to go as any other. It keeps no history, so it
shows what the other policies' bookkeeping is worth.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import prefetch_row

_ABSENT, _HELD, _REMOVED = 0, 1, 2


@dataclass(frozen=True)
class Random(SteppedPolicy):
    """Evict an item at random."""

    def start(self, space: Space) -> Steps:
        standings, listed = np.zeros(space.items, np.uint8), np.zeros(space.items, np.uint32)
        return _Random(standings, listed, np.zeros(1, np.int64), make_dice(space.seed))


@steps
class _Random(NamedTuple):
    standings: Records
    listed: Records
    """The held items, and removed ones until they are drawn."""
    length: Integers
    dice: Integers

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.standings, item)

    def holds(self, item: int) -> bool:
        return bool(self.standings[item] == _HELD)

    def on_hit(self, access: Access) -> None:
        pass

    def evict(self, access: Access) -> int:
        while True:
            last = self.length[0] = as_index(self.length[0] - 1)
            slot = as_index(roll(self.dice, last + 1))
            item, self.listed[slot] = as_index(self.listed[slot]), self.listed[last]
            was_held, self.standings[item] = self.holds(item), _ABSENT
            if was_held:
                return item

    def on_insert(self, access: Access) -> None:
        if self.standings[access.item] == _ABSENT:
            self.listed[as_index(self.length[0])] = access.item
            self.length[0] += 1
        self.standings[access.item] = _HELD

    def on_remove(self, item: int, now: int) -> None:
        self.standings[item] = _REMOVED
