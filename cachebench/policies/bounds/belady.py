"""Belady's rule: evict the item whose next request is the furthest away. With items of one size
no policy that stores every missed item has fewer misses, and with `bypass` none that loads on a
miss. With sizes it is no bound: `pfoo.py` has one.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass
from typing import ClassVar

from cachebench.policies.policy import Basis, Outcome, Policy, Run, parameter
from cachebench.policies.structures.bits import add, contains, discard, highest, make_bit_tree
from cachebench.policies.structures.reuse import next_requests
from cachebench.policies.tape import (
    Tape,
    blank_tape,
    fits,
    item_at,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, kernel


@dataclass(frozen=True)
class Belady(Policy):
    """Evict the item whose next request is the furthest away."""

    basis: ClassVar[Basis] = Basis.FUTURE

    bypass: bool = parameter(False, "whether a missed item may be left out")

    def replay(self, run: Run) -> Outcome:
        tape, trace = blank_tape(run), run.trace
        words, levels = make_bit_tree(trace.requests + trace.items)
        _replay(tape, next_requests(trace), words, levels, self.bypass)
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, following: Integers, due: Integers, levels: Integers, bypass: bool) -> None:
    """The cache is the set `due` of its items' next requests."""
    used = 0
    for now in range(len(tape.items)):
        item = item_at(tape, now)
        size = size_of(tape.sizes, item)
        hit = contains(due, now)
        if hit:
            discard(due, levels, now)
            used -= size
        # To stay a bound on what is scored, spend no room on a hit in the warm-up.
        if fits(tape, item) and not (bypass and following[now] < tape.first_scored):
            used += size
            if bypass:
                add(due, levels, following[now])
            while used > tape.capacity:
                furthest = highest(due, levels)
                discard(due, levels, furthest)
                used -= size_of(tape.sizes, _item_due(tape, furthest))
            if not bypass:
                add(due, levels, following[now])
        record(tape, now, hit, used)


@inline
def _item_due(tape: Tape, request: int) -> int:
    return item_at(tape, request) if request < len(tape.items) else request - len(tape.items)
