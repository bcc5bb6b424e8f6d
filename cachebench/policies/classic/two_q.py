"""2Q: a newcomer passes through a FIFO queue, and its key is remembered for a while after it
leaves. Only an item that returns in that while enters the main LRU queue.

Johnson and Shasha, "2Q: a low overhead high performance buffer management replacement algorithm",
VLDB 1994: the full version, whose A1in, Am and A1out are here small, main and ghost.
"""

from dataclasses import dataclass

from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.queues import (
    Queues,
    haunt,
    make_queues,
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

_SMALL, _MAIN, _GHOST = 1, 2, 3


@dataclass(frozen=True)
class TwoQ(Policy):
    """LRU for items that return after a trial in a FIFO queue."""

    small: float = parameter(0.25, "share of the capacity for newcomers (Kin)")
    ghost: float = parameter(0.5, "evicted keys remembered, in capacities (Kout)")

    def __post_init__(self) -> None:
        self._require_share("small")
        self._require("ghost", self.ghost >= 0, "0 or more")

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, make_queues(run, 3), run.room(self.small), run.room(self.ghost))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues, small_room: int, ghost_room: int) -> None:
    filled = queues.filled
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        item = item_at(tape, now)
        found = queue_of(queues, item)
        hit = found in (_SMALL, _MAIN)
        if found == _MAIN:
            renew(queues, _MAIN, item)
        elif not hit and fits(tape, item):
            if found == _GHOST:
                remove(queues, item)
            while filled[_SMALL] + filled[_MAIN] + size_of(tape.sizes, item) > tape.capacity:
                _reclaim(queues, small_room, ghost_room)
            push(queues, _MAIN if found == _GHOST else _SMALL, item)
        record(tape, now, hit, filled[_SMALL] + filled[_MAIN])


@inline
def _reclaim(queues: Queues, small_room: int, ghost_room: int) -> None:
    if queues.filled[_SMALL] > small_room or queues.filled[_MAIN] == 0:
        haunt(queues, _GHOST, pop(queues, _SMALL), ghost_room)
    else:
        pop(queues, _MAIN)
