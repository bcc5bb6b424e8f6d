"""Segmented LRU: a newcomer is on probation, and a hit moves it to a protected segment. Evictions
come from probation, so a scan cannot flush the items that proved themselves.

Karedla, Love and Wherry, "Caching strategies to improve disk system performance", 1994.
"""

from dataclasses import dataclass

from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.queues import (
    NOWHERE,
    Queues,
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
from cachebench.support.compiled import inline, kernel

PROBATION, PROTECTED = 1, 2


@dataclass(frozen=True)
class Slru(Policy):
    """LRU that protects the items that were hit."""

    protected: float = parameter(0.8, "share of the capacity for items that were hit")

    def __post_init__(self) -> None:
        self._require_share("protected")

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, make_queues(run, 2), run.room(self.protected))
        return outcome_of(tape)


@inline
def protect(queues: Queues, item: int, protected_room: int) -> None:
    """Serve a hit in either segment. What the protected one cannot hold goes back on probation."""
    if queue_of(queues, item) == PROTECTED:
        renew(queues, PROTECTED, item)
        return
    remove(queues, item)
    push(queues, PROTECTED, item)
    while queues.filled[PROTECTED] > protected_room:
        push(queues, PROBATION, pop(queues, PROTECTED))


@inline
def next_victim(queues: Queues) -> int:
    return oldest(queues, PROBATION if queues.filled[PROBATION] else PROTECTED)


@inline
def segments_filled(queues: Queues) -> int:
    return int(queues.filled[PROBATION] + queues.filled[PROTECTED])


@kernel
def _replay(tape: Tape, queues: Queues, protected_room: int) -> None:
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        item = item_at(tape, now)
        hit = queue_of(queues, item) != NOWHERE
        if hit:
            protect(queues, item, protected_room)
        elif fits(tape, item):
            while segments_filled(queues) + size_of(tape.sizes, item) > tape.capacity:
                remove(queues, next_victim(queues))
            push(queues, PROBATION, item)
        record(tape, now, hit, segments_filled(queues))
