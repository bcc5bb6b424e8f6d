"""PFOO-L, a lower bound on misses for items of any size. A hit costs its item's size times the
requests since the last one for it, so no cache has more hits than the cheapest ones whose costs add
up to its capacity times the length of the trace.

Berger, Beckmann and Harchol-Balter, "Practical bounds on optimal caching with variable object
sizes", SIGMETRICS 2018. The hits chosen need not fit in the cache at every instant: only their
number means anything.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.policies.policy import Basis, Outcome, Policy, Run
from cachebench.policies.structures.reuse import next_requests
from cachebench.policies.tape import (
    Tape,
    beat,
    blank_tape,
    fits,
    item_at,
    size_of,
)
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import kernel

_ROUNDING = 1e-9  # Lets a sum of floats err only toward fewer misses, where a bound is safe.


@dataclass(frozen=True)
class PfooL(Policy):
    """A lower bound on misses that also holds with sizes."""

    basis: ClassVar[Basis] = Basis.FUTURE

    def replay(self, run: Run) -> Outcome:
        tape, costs = blank_tape(run), np.full(run.trace.requests, np.inf)
        # Only scored hits count, and only the room that they take once the warm-up is over.
        start = max(run.first_scored - 1, 0)
        _price_hits(tape, next_requests(run.trace), start, costs)
        budget = run.capacity * (run.trace.requests - 1 - start) * (1 + _ROUNDING)
        ranked = np.sort(costs)
        affordable = int(np.searchsorted(np.cumsum(ranked), budget, side="right"))
        dearest = ranked[affordable - 1] if affordable else 0.0
        hits = costs < dearest
        hits[np.flatnonzero(costs == dearest)[: affordable - np.count_nonzero(hits)]] = True
        return Outcome(hits)


@kernel
def _price_hits(tape: Tape, following: Integers, start: int, costs: Floats) -> None:
    for now in range(len(tape.items)):
        item, hit = item_at(tape, now), following[now]
        if tape.first_scored <= hit < len(tape.items) and fits(tape, item):
            costs[hit] = float(size_of(tape.sizes, item)) * (hit - max(now, start))
        beat(tape.pulse, now)
