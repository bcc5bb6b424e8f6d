"""Least recently used: evict the item that has gone longest without a request.

A cache of C items hits exactly when fewer than C other items came since the item's last request,
so one pass that measures those distances answers for every capacity.

Mattson, Gecsei, Slutz and Traiger, "Evaluation techniques for storage hierarchies", 1970.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.structures.reuse import FIRST_REQUEST, stack_distances
from cachebench.policies.tape import (
    Tape,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    occupy,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Integers
from cachebench.support.compiled import kernel

_REPLAYS_A_PASS = 6  # About what the pass of distances costs.


@dataclass(frozen=True)
class Lru(Policy):
    """Evict the item whose last request is the oldest."""

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, np.full(run.trace.items, -1, np.int64))
        return outcome_of(tape)

    def shares_work(self, runs: Sequence[Run]) -> bool:
        # In bytes, distances tell neither the room left over nor what a too large item displaces.
        return len(runs) > _REPLAYS_A_PASS and not any(run.in_bytes for run in runs)

    def replay_curve(self, runs: Sequence[Run]) -> Iterator[Outcome]:
        if not self.shares_work(runs):
            yield from super().replay_curve(runs)
            return
        distances = stack_distances(runs[0].trace, runs[0].pulse)
        arrivals = np.flatnonzero(distances == FIRST_REQUEST)
        for run in runs:
            tape = blank_tape(run)
            np.less_equal(distances, min(run.capacity, FIRST_REQUEST - 1), out=tape.hits)
            _fill(tape, arrivals[: run.capacity])
            yield outcome_of(tape)


@kernel
def _replay(tape: Tape, last: Integers) -> None:
    """The trace is the queue: the cache holds the items last requested at `oldest` or later."""
    used = oldest = 0
    for now in range(len(tape.items)):
        look_ahead(tape, now, last)
        item = item_at(tape, now)
        hit = last[item] >= oldest
        if fits(tape, item):
            last[item] = now
            used += 0 if hit else size_of(tape.sizes, item)
        while used > tape.capacity:
            look_ahead(tape, oldest, last)
            victim = item_at(tape, oldest)
            used -= size_of(tape.sizes, victim) * (last[victim] == oldest)
            oldest += 1
        record(tape, now, hit, used)


@kernel
def _fill(tape: Tape, arrivals: Integers) -> None:
    """Occupancy rises by one at each of these first requests, and never falls."""
    for earlier in range(len(arrivals)):
        occupy(tape, arrivals[earlier], earlier + 1)
