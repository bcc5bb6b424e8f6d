"""Random eviction: every resident is as likely to go as any other. It keeps no history, so it
shows what the other policies' bookkeeping is worth.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.policies.structures.chance import make_dice, roll
from cachebench.policies.tape import as_index
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import prefetch_row

_ABSENT = -1


@dataclass(frozen=True)
class Random(SteppedPolicy):
    """Evict an item at random."""

    def start(self, space: Space) -> Steps:
        slots, residents = (
            np.full(space.items, _ABSENT, np.int32),
            np.zeros(space.most_held, np.int32),
        )
        return _Random(slots, residents, np.zeros(1, np.int64), make_dice(space.seed))


@steps
class _Random(NamedTuple):
    slots: Items
    """Each item's place among the residents."""
    residents: Items
    held: Integers
    dice: Integers

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.slots, item)

    def holds(self, item: int) -> bool:
        return bool(self.slots[item] != _ABSENT)

    def on_hit(self, access: Access) -> None:
        pass

    def evict(self, access: Access) -> int:
        return self._vacate(as_index(roll(self.dice, self.held[0])))

    def on_insert(self, access: Access) -> None:
        slot = as_index(self.held[0])
        self.residents[slot], self.slots[access.item], self.held[0] = access.item, slot, slot + 1

    def on_remove(self, item: int, now: int) -> None:
        self._vacate(as_index(self.slots[item]))

    def _vacate(self, slot: int) -> int:
        self.held[0] -= 1
        item, last = as_index(self.residents[slot]), as_index(self.residents[self.held[0]])
        self.residents[slot], self.slots[last] = last, slot
        self.slots[item] = _ABSENT
        return item
