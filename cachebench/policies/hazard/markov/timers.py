"""Timers under the Markov model: an item is held at the ages at which its level clears a bar.

Ages and occupancy both count requests, so room cannot be borrowed from idle hours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.markov.prospects import Prospects, Waits, calibration_of
from cachebench.policies.hazard.weights import Weights
from cachebench.policies.hazard.worth import (
    Worth,
    hazard,
    kept_from_request,
    kept_until_request,
    shift_of,
    worth_at,
)
from cachebench.simulator.buffers import report_progress, size_of
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.compiled import kernel
from cachebench.support.compiled.lanes import Singles
from cachebench.support.spilling import long_array
from cachebench.theory.price import net_hits, priced_hazard
from cachebench.trace import kept_share, logged_requests


class Bar(NamedTuple):
    level: int
    share: float
    """Of the waits at exactly that level, the share that are held, so that the capacity is met."""


@dataclass(frozen=True)
class TimerWorth:
    """The `Worth` of a timer policy for which a prefetch costs `price` hits."""

    policy: str
    price: float

    def __call__(self, hits: Singles, time: Singles) -> Singles:
        if self.policy == "ttl":
            return kept_from_request(hits, time)
        exact = hits.astype(np.float64)
        if self.policy == "prefetch":
            return kept_until_request(net_hits(exact, self.price).astype(np.float32), time)
        if self.price == 0:
            return hazard(hits, time)
        return priced_hazard(exact, time.astype(np.float64), self.price).astype(np.float32)


def replay_timers(run: Run, prospects: Prospects, worth: Worth) -> Outcome:
    trace, weights = run.trace, Weights.of(run)
    waits, bar = prospects.waits(worth, weights.shift), _calibrate(run, worth, weights)
    hits, change = long_array(trace.requests, np.bool_), long_array(trace.requests + 1, np.int64)
    prefetches = _follow(waits, weights.room, bar, run.first_scored, hits, change, run.progress)
    held = np.cumsum(change, out=change)[run.first_scored : -1]
    known = calibration_of(run).trace
    pace = logged_requests(known) / known.duration if known.has_clock and known.duration else 1.0
    threshold = worth_at(bar.level) * weights.unit * pace if bar != (0, 1) else 0.0
    return Outcome(hits, prefetches, float(held.mean()), int(held.max()), threshold)


def _calibrate(run: Run, worth: Worth, weights: Weights) -> Bar:
    """The bar at which the mean occupancy is the capacity."""
    known = calibration_of(run)
    capacity = float(run.capacity)
    if run.beliefs.training is None and run.beliefs.model is not None:
        weights = weights.of_twin(run, known.trace)
        capacity *= run.beliefs.model.sample / kept_share(run.trace)

    def measure() -> Floats:
        waits = known.waits(worth, weights.shift)
        held = np.zeros(waits.top + 1)
        _measure(waits, weights.room, held, run.progress)
        return held / known.trace.requests

    held = known.memo.get((worth, weights.name), measure)
    at_least = np.cumsum(held[::-1])[::-1]
    if at_least[0] <= capacity:
        return Bar(0, 1.0)
    level = int(np.flatnonzero(at_least > capacity)[-1])
    return Bar(level, float(1 - (at_least[level] - capacity) / held[level]))


@kernel
def _measure(waits: Waits, room: Integers, held: Floats, progress: Integers) -> None:
    """Add up, for each level, the room times the requests spent at it."""
    items, gaps, outlook, edges, levels, shift = waits
    for now in range(len(items)):
        report_progress(progress, now)
        row, base, size = (
            levels[outlook[now]],
            shift_of(shift, items[now]),
            size_of(room, items[now]),
        )
        end = min(gaps[now], len(items) - 1 - now) + 1
        for reached in range(len(edges)):
            until = min(edges[reached + 1], end) if reached + 1 < len(edges) else end
            held[np.uint16(row[reached] + base)] += float(size) * (until - edges[reached])
            if until == end:
                break


@kernel
def _follow(
    waits: Waits,
    room: Integers,
    bar: Bar,
    first_scored: int,
    hits: Flags,
    change: Integers,
    progress: Integers,
) -> int:
    """`change` gets the change in occupancy that each request finds. Return the prefetches."""
    items, gaps, outlook, edges, levels, shift = waits
    prefetches = 0
    for now in range(len(items)):
        report_progress(progress, now)
        row, size = levels[outlook[now]], size_of(room, items[now])
        if size == 0:
            continue
        loses_ties = (scramble(now) & 0xFFFFFF) >= bar.share * 2**24
        least = bar.level + loses_ties - shift_of(shift, items[now])
        last, is_held = min(gaps[now], len(items) - 1 - now), False
        for reached in range(len(edges)):
            if edges[reached] > last:
                break
            if (row[reached] >= least) != is_held:
                is_held = not is_held
                change[now + edges[reached]] += size if is_held else -size
                prefetches += is_held and reached > 0 and now + edges[reached] >= first_scored
        if is_held:
            change[now + last + 1] -= size
            hits[now + last] |= last == gaps[now]
    return prefetches
