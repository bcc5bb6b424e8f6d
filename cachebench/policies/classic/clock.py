"""CLOCK: a FIFO queue in which a hit marks the item. A marked item that reaches the front loses
its mark and goes round again.

Corbató, "A paging experiment with the Multics system", 1968.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run, parameter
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
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import kernel, prefetch_row

_ABSENT = -1
_LOOKAHEAD = 8


@dataclass(frozen=True)
class Clock(Policy):
    """FIFO, with a second chance for items that were hit."""

    bits: int = parameter(1, "bits in each item's count of hits")

    def __post_init__(self) -> None:
        self._require("bits", 1 <= self.bits <= 16, "1 to 16")

    def replay(self, run: Run) -> Outcome:
        tape, items = blank_tape(run), run.trace.items
        ring = np.zeros(1 << min(run.capacity, items).bit_length(), np.int64)
        _replay(tape, ring, np.full(items, _ABSENT, np.int32), 2**self.bits - 1)
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, ring: Integers, uses: Items, most_uses: int) -> None:
    """The queue runs round `ring`, whose length is a power of two, from `front` to `back`."""
    used, front, back, wrap = 0, 0, 0, len(ring) - 1
    for now in range(len(tape.items)):
        look_ahead(tape, now, uses)
        item = item_at(tape, now)
        hit = uses[item] != _ABSENT
        if hit:
            uses[item] = min(uses[item] + 1, most_uses)
        elif fits(tape, item):
            used += size_of(tape.sizes, item)
            while used > tape.capacity:
                prefetch_row(uses, ring[(front + _LOOKAHEAD) & wrap])
                oldest, front = ring[front], (front + 1) & wrap
                uses[oldest] -= 1
                if uses[oldest] == _ABSENT:
                    used -= size_of(tape.sizes, oldest)
                else:
                    ring[back], back = oldest, (back + 1) & wrap
            ring[back], back, uses[item] = item, (back + 1) & wrap, 0
        record(tape, now, hit, used)
