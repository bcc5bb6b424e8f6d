"""Least frequently used: evict the item with the fewest requests since it was stored, and among
equals the least recent. One queue stays in that order at a constant cost a request.

Shah, Mitra and Matani, "An O(1) algorithm for implementing the LFU cache eviction scheme", 2010.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.queues import (
    Queues,
    end,
    make_queues,
    oldest,
    place_after,
    pop,
    push,
    queue_of,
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

_CACHE = 1
_NONE = -1


@dataclass(frozen=True)
class Lfu(Policy):
    """Evict the item with the fewest requests since it was stored."""

    def replay(self, run: Run) -> Outcome:
        tape, trace = blank_tape(run), run.trace
        newest_with = np.full(trace.counts.max() + 1, _NONE, np.int64)
        _replay(tape, make_queues(run, 1), np.zeros(trace.items, np.int64), newest_with)
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, queues: Queues, counts: Integers, newest_with: Integers) -> None:
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        look_ahead(tape, now, counts)
        item = item_at(tape, now)
        hit = queue_of(queues, item) == _CACHE
        if hit:
            last_equal = newest_with[counts[item]]
            _leave_group(queues, counts, newest_with, item)
            _join_group(queues, counts, newest_with, item, counts[item] + 1, last_equal)
        elif fits(tape, item):
            while queues.filled[_CACHE] + size_of(tape.sizes, item) > tape.capacity:
                _leave_group(queues, counts, newest_with, oldest(queues, _CACHE))
                pop(queues, _CACHE)
            push(queues, _CACHE, item)
            _join_group(queues, counts, newest_with, item, 1, end(queues, _CACHE))
        record(tape, now, hit, queues.filled[_CACHE])


@inline
def _leave_group(queues: Queues, counts: Integers, newest_with: Integers, item: int) -> None:
    if newest_with[counts[item]] == item:
        older = queues.nodes[item]["older"]
        is_equal = older != end(queues, _CACHE) and counts[older] == counts[item]
        newest_with[counts[item]] = older if is_equal else _NONE


@inline
def _join_group(
    queues: Queues, counts: Integers, newest_with: Integers, item: int, count: int, last_lower: int
) -> None:
    """Put `item` after the others with `count`, or after `last_lower` if there are none."""
    other = last_lower if newest_with[count] == _NONE else newest_with[count]
    if other != item:
        place_after(queues, other, item)
    counts[item], newest_with[count] = count, item
