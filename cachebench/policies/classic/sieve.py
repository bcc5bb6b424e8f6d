"""SIEVE: a hand moves from the oldest item to the newest, unmarks those that were hit, and evicts
the first that was not. Survivors stay where they are, so newcomers meet the hand sooner than they.

Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is simpler than LRU", NSDI 2024.
"""

from dataclasses import dataclass

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.queues import (
    Queues,
    end,
    make_queues,
    newer_than,
    push,
    queue_of,
    remove,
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

_CACHE = 1


@dataclass(frozen=True)
class Sieve(Policy):
    """CLOCK whose survivors stay in place, so newcomers go sooner."""

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, make_queues(run, 1))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues) -> None:
    hand = end(queues, _CACHE)
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        item = item_at(tape, now)
        hit = queue_of(queues, item) == _CACHE
        if hit:
            queues.nodes[item]["uses"] = 1
        elif fits(tape, item):
            while queues.filled[_CACHE] + size_of(tape.sizes, item) > tape.capacity:
                hand = _evict(queues, hand)
            push(queues, _CACHE, item)
        record(tape, now, hit, queues.filled[_CACHE])


@inline
def _evict(queues: Queues, hand: int) -> int:
    """Evict the first unmarked item from `hand` on, and return where the hand stops."""
    while hand == end(queues, _CACHE) or queues.nodes[hand]["uses"]:
        queues.nodes[hand]["uses"] = 0
        hand = newer_than(queues, hand)
    following = newer_than(queues, hand)
    remove(queues, hand)
    return following
