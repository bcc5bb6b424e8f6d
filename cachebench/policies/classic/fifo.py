"""First in, first out: items leave in the order in which they came. A hit changes nothing.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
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
from cachebench.support.arrays import Integers
from cachebench.support.compiled import kernel


@dataclass(frozen=True)
class Fifo(Policy):
    """Evict the item that was stored first."""

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, np.full(run.trace.items, -1, np.int64))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, stored_at: Integers) -> None:
    """The misses are the queue: the cache holds the items stored at request `oldest` or later."""
    used = oldest = 0
    for now in range(len(tape.items)):
        look_ahead(tape, now, stored_at)
        item = item_at(tape, now)
        hit = stored_at[item] >= oldest
        if not hit and fits(tape, item):
            stored_at[item] = now
            used += size_of(tape.sizes, item)
            while used > tape.capacity:
                victim = item_at(tape, oldest)
                was_stored = not tape.hits[oldest] and fits(tape, victim)
                used -= size_of(tape.sizes, victim) * was_stored
                oldest += 1
        record(tape, now, hit, used)
