"""Greedy-Dual-Size-Frequency: a request sets its item's priority to inflation + requests / size,
and the lowest priority is evicted. Inflation rises to each victim's priority, so old merit fades.

Arlitt, Cherkasova, Dilley, Friedrich and Jin, "Evaluating content management techniques for Web
proxy caches", 2000, with a cost of 1 for every miss.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.heap import insert, make_heap, remove_top, replace_top
from cachebench.policies.tape import (
    Tape,
    as_index,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, kernel, prefetch_row

_STATE = np.dtype([("priority", "f8"), ("count", "u4"), ("last", "u4")])


@dataclass(frozen=True)
class Gdsf(Policy):
    """Keep the items with the most requests per byte, with ageing."""

    def replay(self, run: Run) -> Outcome:
        tape, items = blank_tape(run), run.trace.items
        _replay(tape, np.zeros(items, _STATE), make_heap(min(run.capacity, items)))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, states: Records, heap: Records) -> None:
    used, held, inflation = 0, 0, 0.0
    for now in range(len(tape.items)):
        look_ahead(tape, now, states)
        item = item_at(tape, now)
        state, size = states[item], size_of(tape.sizes, item)
        hit = state["count"] > 0
        if fits(tape, item):
            used += 0 if hit else size
            while used > tape.capacity:
                victim = _lowest(states, heap, held)
                inflation, states[victim]["count"] = states[victim]["priority"], 0
                used -= size_of(tape.sizes, victim)
                remove_top(heap, held)
                held -= 1
            state["count"] += 1
            state["priority"], state["last"] = inflation + state["count"] / size, now
            if not hit:
                insert(heap, held, state["priority"], _ticket(now, item))
                held += 1
        record(tape, now, hit, used)


@inline
def _lowest(states: Records, heap: Records, held: int) -> int:
    """Renew the top of the heap until it is up to date, and return its item."""
    while True:
        for runner_up in (1, 2):
            prefetch_row(states, _holder(heap[min(runner_up, held - 1)]["item"]))
        item = _holder(heap[0]["item"])
        ticket = _ticket(states[item]["last"], item)
        if ticket == heap[0]["item"]:
            return item
        replace_top(heap, held, states[item]["priority"], ticket)


@inline
def _ticket(last: int, item: int) -> int:
    """An item's name in the heap, which makes a tie evict the least recent."""
    return -(as_index(last) << 31 | item)


@inline
def _holder(ticket: int) -> int:
    return -ticket & 2**31 - 1
