"""ARC: one LRU queue holds items requested once and another those requested again, and each
remembers the keys that it evicted. A request for a remembered key moves room to the queue that
lost it.

Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003, whose T1, T2,
B1, B2 and p are here recent, frequent, their ghosts and the target. With sizes, the lengths of the
queues and the steps of the target count bytes.
"""

from dataclasses import dataclass

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    pop,
    push,
    queue_of,
    remove,
    trim,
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

_RECENT, _FREQUENT, _RECENT_GHOST, _FREQUENT_GHOST = 1, 2, 3, 4


@dataclass(frozen=True)
class Arc(Policy):
    """Balance recency against frequency, by learning from evictions."""

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, make_queues(run, 4))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues) -> None:
    filled, target = queues.filled, 0.0
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        item = item_at(tape, now)
        found = queue_of(queues, item)
        hit = found in (_RECENT, _FREQUENT)
        if hit:
            remove(queues, item)
            push(queues, _FREQUENT, item)
        elif fits(tape, item):
            size = size_of(tape.sizes, item)
            if found == NOWHERE:
                _forget(queues, tape.capacity, size)
            else:
                target = min(max(target + size * _step(filled, found), 0.0), float(tape.capacity))
                remove(queues, item)
            while filled[_RECENT] + filled[_FREQUENT] + size > tape.capacity:
                _replace(queues, target, found)
            push(queues, _RECENT if found == NOWHERE else _FREQUENT, item)
        record(tape, now, hit, filled[_RECENT] + filled[_FREQUENT])


@inline
def _step(filled: Integers, ghost: int) -> float:
    """How far a request for a key in `ghost` moves the target: further, the shorter it is."""
    if ghost == _RECENT_GHOST:
        return max(float(filled[_FREQUENT_GHOST] / filled[_RECENT_GHOST]), 1.0)
    return -max(float(filled[_RECENT_GHOST] / filled[_FREQUENT_GHOST]), 1.0)


@inline
def _forget(queues: Queues, capacity: int, size: int) -> None:
    """With the newcomer, keep the recent side within one capacity and all four within two."""
    filled = queues.filled
    trim(queues, _RECENT_GHOST, capacity - size - filled[_RECENT])
    trim(queues, _RECENT, capacity - size)
    others = filled[_RECENT] + filled[_RECENT_GHOST] + filled[_FREQUENT]
    trim(queues, _FREQUENT_GHOST, 2 * capacity - size - others)


@inline
def _replace(queues: Queues, target: float, found: int) -> None:
    recent = queues.filled[_RECENT]
    is_over = recent > target or (recent == target and found == _FREQUENT_GHOST)
    if (recent > 0 and is_over) or queues.filled[_FREQUENT] == 0:
        push(queues, _RECENT_GHOST, pop(queues, _RECENT))
    else:
        push(queues, _FREQUENT_GHOST, pop(queues, _FREQUENT))
