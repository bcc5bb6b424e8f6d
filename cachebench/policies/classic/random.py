"""Random eviction: every resident is as likely to go as any other. It keeps no history, so it
shows what the other policies' bookkeeping is worth.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.chance import make_dice, roll
from cachebench.policies.tape import (
    Tape,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import kernel


@dataclass(frozen=True)
class Random(Policy):
    """Evict an item at random."""

    def replay(self, run: Run) -> Outcome:
        tape, items = blank_tape(run), run.trace.items
        _replay(tape, np.zeros(items, np.bool_), np.empty(items, np.int64), make_dice(run.seed))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, is_held: Flags, residents: Integers, dice: Integers) -> None:
    used = held = 0
    for now in range(len(tape.items)):
        look_ahead(tape, now, is_held)
        item = item_at(tape, now)
        hit = is_held[item]
        if not hit and fits(tape, item):
            used += size_of(tape.sizes, item)
            while used > tape.capacity:
                slot = roll(dice, held)
                is_held[residents[slot]] = False
                used -= size_of(tape.sizes, residents[slot])
                held -= 1
                residents[slot] = residents[held]
            residents[held], is_held[item] = item, True
            held += 1
        record(tape, now, hit, used)
