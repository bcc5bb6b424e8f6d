"""LHD: evict, from a random sample, the item with the lowest hit density: its chance of a hit,
over its size times the time that it will still stay. A few explorers stay regardless, to show what
happens at ages that the policy would not let an item reach.

Beckmann, Chen and Cidon, "LHD: improving cache hit rate by maximizing hit density", NSDI 2018.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.chance import make_dice, roll
from cachebench.policies.structures.densities import (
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
from cachebench.policies.tape import (
    Tape,
    as_index,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Integers, Items, Records
from cachebench.support.compiled import inline, kernel

_EXPLORER_ODDS = 32
_ABSENT = -1
_TAG = np.dtype(
    [
        ("last", "i8"),
        ("per_size", "f4"),
        ("item", "u4"),
        ("gap", "u4"),  # The item's age at its last hit.
        ("class", "u2"),
        ("ranked_as", "u2"),  # Its class, or EXPLORER.
    ],
    align=True,
)


@dataclass(frozen=True)
class Lhd(Policy):
    """Evict the item with the fewest expected hits for its cost."""

    sample: int = parameter(64, "items compared for each eviction")
    explorers: float = parameter(0.01, "share of the capacity kept to learn from")

    def __post_init__(self) -> None:
        self._require("sample", 1 <= self.sample <= 4096, "1 to 4096")
        self._require_share("explorers")

    def replay(self, run: Run) -> Outcome:
        tape, items = blank_tape(run), run.trace.items
        tags, slots = np.zeros(min(run.capacity, items), _TAG), np.full(items, _ABSENT, np.int32)
        room = run.room(self.explorers)
        _replay(tape, tags, slots, make_densities(), make_dice(run.seed), self.sample, room)
        return outcome_of(tape)


@kernel
def _replay(
    tape: Tape,
    tags: Records,
    slots: Items,
    densities: Densities,
    dice: Integers,
    sample: int,
    explorer_room: int,
) -> None:
    """The held items' tags fill the first slots. Ages count requests."""
    used = held = next_lesson = 0
    for now in range(len(tape.items)):
        if now == next_lesson:
            for slot in range(held):
                note_running(densities, tags[slot]["class"], now - tags[slot]["last"])
            next_lesson = relearn(densities, now, held)
        look_ahead(tape, now, slots)
        item = item_at(tape, now)
        size, hit = size_of(tape.sizes, item), slots[item] != _ABSENT
        if hit:
            tag = tags[as_index(slots[item])]
            explorer_room += size * _end_stay(densities, tag, now, hit)
            age = now - tag["last"]
            tag["class"], tag["gap"] = class_of(age + tag["gap"]), age
        elif fits(tape, item):
            while used + size > tape.capacity:
                slot = _least_dense(tags, held, densities, dice, sample, now)
                freed = size_of(tape.sizes, tags[slot]["item"])
                explorer_room += freed * _end_stay(densities, tags[slot], now, hit)
                used, held = used - freed, held - 1
                _overwrite(tags, slots, slot, held)
            tag, slots[item] = tags[held], held
            tag["item"], tag["per_size"], tag["class"], tag["gap"] = item, 1 / size, NEVER_HIT, 0
            used, held = used + size, held + 1
        if fits(tape, item):
            explores = size <= explorer_room and roll(dice, _EXPLORER_ODDS) == 0
            explorer_room -= size * explores
            tag = tags[as_index(slots[item])]
            tag["last"], tag["ranked_as"] = now, EXPLORER if explores else tag["class"]
        record(tape, now, hit, used)


@inline
def _least_dense(
    tags: Records, held: int, densities: Densities, dice: Integers, sample: int, now: int
) -> int:
    """Slots are refilled in no order, so a stretch of them is a sample, and is quick to read."""
    first = roll(dice, held)
    victim, least = first, np.inf
    for step in range(first, first + min(sample, held)):
        slot = as_index(step if step < held else step - held)
        tag = tags[slot]
        density = density_at(densities, tag["ranked_as"], now - tag["last"]) * tag["per_size"]
        if density < least:
            victim, least = slot, density
    return victim


@inline
def _end_stay(densities: Densities, tag: Any, now: int, hit: bool) -> bool:
    """Learn from a hit or an eviction. Return whether an explorer's room is free again."""
    note_end(densities, tag["class"], now - tag["last"], hit)
    return bool(tag["ranked_as"] == EXPLORER)


@inline
def _overwrite(tags: Records, slots: Items, slot: int, last_slot: int) -> None:
    slots[tags[last_slot]["item"]] = slot
    slots[tags[slot]["item"]] = _ABSENT
    tags[slot] = tags[last_slot]
