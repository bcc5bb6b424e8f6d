"""Hyperbolic caching: evict, from a random sample, the item with the lowest rate of requests since
it was stored. With sizes and costs, the rate is multiplied by the cost for each byte.

Blankstein, Sen and Freedman, "Hyperbolic caching: flexible caching for web applications", ATC 2017.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, cost_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.support.arrays import Floats, Integers, Items, Records
from cachebench.support.compiled import prefetch_row

_ABSENT = -1
_TAG = np.dtype([("since", "f8"), ("worth", "f8")])


@dataclass(frozen=True)
class Hyperbolic(SteppedPolicy):
    """Evict the item with the lowest request rate in its stay."""

    sample: int = parameter(64, "items compared for each eviction")

    def __post_init__(self) -> None:
        self._require("sample", 1 <= self.sample <= 4096, "1 to 4096")

    def start(self, space: Space) -> Steps:
        tags, residents = np.zeros(space.most_held, _TAG), np.zeros(space.most_held, np.int32)
        slots, held = np.full(space.items, _ABSENT, np.int32), np.zeros(1, np.int64)
        dice = make_dice(space.seed)
        return _Hyperbolic(tags, residents, slots, held, dice, self.sample, space.costs)


@steps
class _Hyperbolic(NamedTuple):
    tags: Records
    """The held items' tags fill the first slots. Time counts accesses."""
    residents: Items
    slots: Items
    held: Integers
    dice: Integers
    sample: int
    costs: Floats

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.slots, item)

    def holds(self, item: int) -> bool:
        return bool(self.slots[item] != _ABSENT)

    def on_hit(self, access: Access) -> None:
        tag = self.tags[as_index(self.slots[access.item])]
        tag["worth"] += cost_of(self.costs, access.item) / access.size

    def evict(self, access: Access) -> int:
        """Slots are refilled in no order, so a stretch of them is a sample, and quick to read."""
        held = self.held[0]
        first = roll(self.dice, held)
        victim, least = first, np.inf
        for step in range(first, first + min(self.sample, held)):
            slot = as_index(step if step < held else step - held)
            rate = self.tags[slot]["worth"] / (access.now - self.tags[slot]["since"])
            if rate < least:
                victim, least = slot, rate
        item = as_index(self.residents[victim])
        self.on_remove(item, access.now)
        return item

    def on_insert(self, access: Access) -> None:
        slot = as_index(self.held[0])
        self.residents[slot], self.slots[access.item], self.held[0] = access.item, slot, slot + 1
        self.tags[slot]["since"], self.tags[slot]["worth"] = access.now, 0
        self.on_hit(access)

    def on_remove(self, item: int, now: int) -> None:
        slot, last = as_index(self.slots[item]), as_index(self.held[0] - 1)
        self.tags[slot], self.residents[slot] = self.tags[last], self.residents[last]
        self.slots[self.residents[last]] = slot
        self.slots[item], self.held[0] = _ABSENT, last
