"""LIRS: most of the cache belongs to the items with the shortest gaps between their last two
requests (LIR). Any other (HIR) gets a short stay, and takes the place of the least recent LIR item
if it returns before that one does.

Jiang and Zhang, "LIRS: an efficient low inter-reference recency set replacement policy", SIGMETRICS
2002. The paper's stack is implicit: it holds the items requested since the least recent LIR item.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.queues import (
    NOWHERE,
    Queues,
    haunt,
    make_queues,
    oldest,
    pop,
    push,
    queue_of,
    remove,
    renew,
)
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
from cachebench.support.compiled import inline, kernel

_LIR, _HIR, _GHOST = 1, 2, 3


@dataclass(frozen=True)
class Lirs(Policy):
    """Keep the items whose last two requests were the closest."""

    hir: float = parameter(0.01, "share of the capacity for items on a short stay")
    ghost: float = parameter(1.0, "evicted keys remembered, in capacities")

    def __post_init__(self) -> None:
        self._require_share("hir")
        self._require("ghost", self.ghost >= 0, "0 or more")

    def replay(self, run: Run) -> Outcome:
        tape, last = blank_tape(run), np.zeros(run.trace.items, np.int64)
        lir_room = run.capacity - max(run.room(self.hir), 1)
        _replay(tape, make_queues(run, 3), last, lir_room, run.room(self.ghost))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues, last: Integers, lir_room: int, ghost_room: int) -> None:
    filled = queues.filled
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        look_ahead(tape, now, last)
        item = item_at(tape, now)
        found = queue_of(queues, item)
        if found == _LIR:
            renew(queues, _LIR, item)
        elif fits(tape, item):
            size = size_of(tape.sizes, item)
            is_lir = filled[_LIR] + size <= lir_room
            if found != NOWHERE:
                is_lir |= _is_in_stack(queues, last, item)
                remove(queues, item)
            while filled[_LIR] + filled[_HIR] + size > tape.capacity:
                victim = pop(queues, _HIR if filled[_HIR] else _LIR)
                if _is_in_stack(queues, last, victim):
                    haunt(queues, _GHOST, victim, ghost_room)
            push(queues, _LIR if is_lir else _HIR, item)
            while filled[_LIR] > lir_room:
                push(queues, _HIR, pop(queues, _LIR))
        last[item] = now
        record(tape, now, found in (_LIR, _HIR), filled[_LIR] + filled[_HIR])


@inline
def _is_in_stack(queues: Queues, last: Integers, item: int) -> bool:
    return bool(queues.filled[_LIR] > 0 and last[item] > last[oldest(queues, _LIR)])
