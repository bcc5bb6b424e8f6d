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

from cachebench.policies.loop.ledger import make_ledger
from cachebench.policies.loop.script import DELETE, operation_at, script_of
from cachebench.policies.loop.validity import validity_of
from cachebench.policies.policy import Basis, Outcome, Policy, Run
from cachebench.policies.tape import (
    Tape,
    beat,
    fits,
    item_at,
    size_of,
    tape_for,
)
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes

_ROUNDING = 1e-9  # Lets a sum of floats err only toward fewer misses, where a bound is safe.


@dataclass(frozen=True)
class PfooL(Policy):
    """A lower bound on misses that also holds with sizes."""

    basis: ClassVar[Basis] = Basis.FUTURE
    tracks_validity = True

    def replay(self, run: Run) -> Outcome:
        script = script_of(run.trace, run.setup)
        events, first = len(script.items), script.event_of(run.first_scored)
        sizes = script.bytes if len(run.sizes) else run.sizes
        tape, costs = (
            tape_for(run, script.items, script.times, sizes, first),
            np.full(events, np.inf),
        )
        # Only scored hits count, and only the room that they take once the warm-up is over.
        start = max(first - 1, 0)
        ledger = make_ledger(script, run.setup)
        longest = min(ledger.ttl, ledger.idle) + 2 * ledger.slack
        _price_hits(tape, script.operations, script.following, start, longest, costs)
        costs = script.of_requests(costs)
        budget = run.capacity * (events - 1 - start) * (1 + _ROUNDING)
        affordable = int(np.searchsorted(np.cumsum(np.sort(costs)), budget, side="right"))
        if run.is_plain:
            return Outcome(_cheapest(costs, affordable))
        # Which hits expiry takes depends on the cache, but none has more than an unlimited one.
        valid = validity_of(run)
        costs[~valid.hits] = np.inf
        hits = _cheapest(costs, min(affordable, int(np.isfinite(costs).sum())))
        return Outcome(hits, causes=valid.causes)


def _cheapest(costs: Floats, count: int) -> Flags:
    dearest = np.partition(costs, count - 1)[count - 1] if count else 0.0
    chosen: Flags = costs < dearest
    chosen[np.flatnonzero(costs == dearest)[: count - np.count_nonzero(chosen)]] = True
    return chosen


@kernel
def _price_hits(
    tape: Tape, operations: Codes, following: Integers, start: int, longest: float, costs: Floats
) -> None:
    """Price each hit that some cache could have: none comes over `longest` after the last use."""
    for now in range(len(tape.items)):
        item, hit = item_at(tape, now), following[now]
        is_stored = operation_at(operations, now) < DELETE and fits(tape, item)
        is_scored = is_stored and tape.first_scored <= hit < len(tape.items)
        if is_scored and (longest == np.inf or tape.times[hit] - tape.times[now] <= longest):
            costs[hit] = float(size_of(tape.sizes, item)) * (hit - max(now, start))
        beat(tape.pulse, now)
