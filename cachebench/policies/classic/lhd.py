"""LHD: evict, from a random sample, the item with the lowest hit density: its chance of a hit,
over its size times the time that it will still stay. A few explorers stay regardless, to show what
happens at ages that the policy would not let an item reach.

Beckmann, Chen and Cidon, "LHD: improving cache hit rate by maximizing hit density", NSDI 2018.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, cost_of, size_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.simulator.structures.densities import (
    EXPLORER,
    NEVER_HIT,
    Densities,
    class_of,
    density_at,
    make_densities,
    note_end,
    note_running,
    relearn,
)
from cachebench.support.arrays import Floats, Integers, Items, Record, Records
from cachebench.support.compiled import float_bits, prefetch_row

_EXPLORER_ODDS = 32
_ABSENT = -1
_LAST_STEP = 4095
_TAG = np.dtype(
    [
        ("last", "f8"),
        ("per_size", "f4"),
        ("item", "u4"),
        ("gap", "u4"),  # The item's age at its last hit.
        ("class", "u2"),
        ("ranked_as", "u2"),  # Its class, or EXPLORER.
    ],
    align=True,
)
_TOTALS = np.dtype([("held", "i8"), ("explorer_room", "i8"), ("next_lesson", "i8")])


@dataclass(frozen=True)
class Lhd(SteppedPolicy):
    """Evict the item with the fewest expected hits for its cost."""

    sample: int = parameter(64, "items compared for each eviction")
    explorers: float = parameter(0.01, "share of the capacity kept to learn from")

    def __post_init__(self) -> None:
        self._require("sample", 1 <= self.sample <= 4096, "1 to 4096")
        self._require_share("explorers")

    def start(self, space: Space) -> Steps:
        tags, slots = np.zeros(space.most_held, _TAG), np.full(space.items, _ABSENT, np.int32)
        totals = np.array([(0, space.room(self.explorers), 0)], _TOTALS)
        dice = make_dice(space.seed)
        return _Lhd(
            tags, slots, totals, make_densities(), dice, self.sample, space.sizes, space.costs
        )


@steps
class _Lhd(NamedTuple):
    tags: Records
    """The held items' tags fill the first slots. Ages count accesses."""
    slots: Items
    totals: Records
    densities: Densities
    dice: Integers
    sample: int
    sizes: Integers
    costs: Floats

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.tags, self.slots[item])

    def observe(self, access: Access) -> None:
        totals, tags = self.totals[0], self.tags
        if access.now >= totals["next_lesson"]:
            for slot in range(totals["held"]):
                note_running(self.densities, tags[slot]["class"], access.now - tags[slot]["last"])
            totals["next_lesson"] = relearn(self.densities, access.now, totals["held"])

    def holds(self, item: int) -> bool:
        return bool(self.slots[item] != _ABSENT)

    def on_hit(self, access: Access) -> None:
        tag = self.tags[as_index(self.slots[access.item])]
        self._end_stay(tag, access.now, True)
        age = int(access.now - tag["last"])
        tag["class"], tag["gap"] = class_of(age + tag["gap"]), age
        self._start_stay(tag, access)

    def evict(self, access: Access) -> int:
        """Slots are refilled in no order, so a stretch of them is a sample, and quick to read."""
        held = self.totals[0]["held"]
        first = roll(self.dice, held)
        count = min(self.sample, held)
        straight = min(count, held - first)
        least = self._least(first, 0, straight, access.now)
        least = min(least, self._least(first - held, straight, count, access.now))
        victim = first + (least & _LAST_STEP)
        return self._vacate(as_index(victim if victim < held else victim - held), access.now)

    def on_insert(self, access: Access) -> None:
        slot = self.totals[0]["held"]
        tag, self.slots[access.item], self.totals[0]["held"] = self.tags[slot], slot, slot + 1
        tag["item"], tag["per_size"] = access.item, cost_of(self.costs, access.item) / access.size
        tag["class"], tag["gap"] = NEVER_HIT, 0
        self._start_stay(tag, access)

    def on_remove(self, item: int, now: int) -> None:
        self._vacate(as_index(self.slots[item]), now)

    def _least(self, first: int, start: int, stop: int, now: int) -> int:
        """The bits of the least density, which end in its step. Integers compare sooner."""
        least = 2**63 - 1
        for step in range(start, stop):
            tag = self.tags[as_index(first + step)]
            density = density_at(self.densities, tag["ranked_as"], now - tag["last"])
            least = min(least, float_bits(density * tag["per_size"]) & ~_LAST_STEP | step)
        return least

    def _start_stay(self, tag: Record, access: Access) -> None:
        totals = self.totals[0]
        explores = access.size <= totals["explorer_room"] and roll(self.dice, _EXPLORER_ODDS) == 0
        totals["explorer_room"] -= access.size * explores
        tag["last"], tag["ranked_as"] = access.now, EXPLORER if explores else tag["class"]

    def _end_stay(self, tag: Record, now: int, hit: bool) -> None:
        note_end(self.densities, tag["class"], now - tag["last"], hit)
        if tag["ranked_as"] == EXPLORER:
            self.totals[0]["explorer_room"] += size_of(self.sizes, tag["item"])

    def _vacate(self, slot: int, now: int) -> int:
        tags, last = self.tags, self.totals[0]["held"] - 1
        item = as_index(tags[slot]["item"])
        self._end_stay(tags[slot], now, False)
        self.slots[tags[last]["item"]] = slot
        self.slots[item] = _ABSENT
        tags[slot], self.totals[0]["held"] = tags[last], last
        return item
