"""S3-FIFO: most items are requested once, so newcomers get only a short trial in a small FIFO
queue. Those hit there, or that return while their key is remembered, enter a main CLOCK queue.

Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction", SOSP 2023.
"""

from dataclasses import dataclass

from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.queues import (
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
from cachebench.support.compiled import inline, kernel

_SMALL, _MAIN, _GHOST = 1, 2, 3
_MOST_USES = 3


@dataclass(frozen=True)
class S3Fifo(Policy):
    """A short FIFO trial for newcomers, before a main CLOCK queue."""

    small: float = parameter(0.1, "share of the capacity for newcomers")
    ghost: float = parameter(0.9, "evicted keys remembered, in capacities")
    promote: int = parameter(2, "hits on trial that earn the main queue")

    def __post_init__(self) -> None:
        self._require_share("small")
        self._require("ghost", self.ghost >= 0, "0 or more")
        self._require("promote", 1 <= self.promote <= _MOST_USES, f"1 to {_MOST_USES}")

    def replay(self, run: Run) -> Outcome:
        tape, main_room = blank_tape(run), run.capacity - run.room(self.small)
        _replay(tape, make_queues(run, 3), main_room, run.room(self.ghost), self.promote)
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues, main_room: int, ghost_room: int, promote: int) -> None:
    nodes, filled = queues.nodes, queues.filled
    for now in range(len(tape.items)):
        look_ahead(tape, now, nodes)
        item = item_at(tape, now)
        found = queue_of(queues, item)
        hit = found in (_SMALL, _MAIN)
        if hit:
            nodes[item]["uses"] = min(nodes[item]["uses"] + 1, _MOST_USES)
        elif fits(tape, item):
            if found == _GHOST:
                remove(queues, item)
            while filled[_SMALL] + filled[_MAIN] + size_of(tape.sizes, item) > tape.capacity:
                if filled[_MAIN] > main_room or filled[_SMALL] == 0:
                    _evict_main(queues)
                else:
                    _evict_small(queues, ghost_room, promote)
            push(queues, _MAIN if found == _GHOST else _SMALL, item)
        record(tape, now, hit, filled[_SMALL] + filled[_MAIN])


@inline
def _evict_small(queues: Queues, ghost_room: int, promote: int) -> None:
    while queues.filled[_SMALL]:
        item = pop(queues, _SMALL)
        uses = queues.nodes[item]["uses"]
        queues.nodes[item]["uses"] = 0
        if uses < promote:
            haunt(queues, _GHOST, item, ghost_room)
            return
        push(queues, _MAIN, item)


@inline
def _evict_main(queues: Queues) -> None:
    """Evict the first item with no uses left. Those before it each pay one, and go round again."""
    item = oldest(queues, _MAIN)
    while queues.nodes[item]["uses"] > 0:
        queues.nodes[item]["uses"] -= 1
        renew(queues, _MAIN, item)
        item = oldest(queues, _MAIN)
    pop(queues, _MAIN)
