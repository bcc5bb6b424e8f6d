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

from cachebench.simulator.buffers import (
    ReplayBuffers,
    buffers_for,
    fits,
    item_at,
    report_progress,
    size_of,
)
from cachebench.simulator.events import (
    DELETE,
    EventStream,
    following_events,
    operation_at,
    stream_of,
)
from cachebench.simulator.expiry import slack_of
from cachebench.simulator.policy import Basis, Outcome, Policy, Run
from cachebench.simulator.setup import VALIDITY
from cachebench.simulator.validity import validity_of
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.support.compiled import kernel

_ROUNDING = 1e-9  # Lets a sum of floats err only toward fewer misses, where a bound is safe.


@dataclass(frozen=True)
class PfooL(Policy):
    """A lower bound on misses that also holds with sizes."""

    basis: ClassVar[Basis] = Basis.FUTURE
    honours = VALIDITY
    tracks_validity = True

    def replay(self, run: Run) -> Outcome:
        stream, setup = stream_of(run), run.setup
        events, first = len(stream.items), stream.event_of(run.first_scored)
        sizes = _least_sizes(stream_of(run, with_versions=True)) if len(run.sizes) else run.sizes
        buffers, costs = (
            buffers_for(run, stream.items, stream.times, sizes, first),
            np.full(events, np.inf),
        )
        # Only scored hits count, and only the room that they take once the warm-up is over.
        start = max(first - 1, 0)
        ttl = np.inf if setup.ttl is None or setup.ttl_for else setup.ttl
        longest = min(ttl, np.inf if setup.timers else setup.idle) + 2 * slack_of(stream)
        _price_hits(buffers, stream, following_events(run), start, float(longest), costs)
        costs = stream.of_requests(costs)
        budget = run.capacity * (events - 1 - start) * (1 + _ROUNDING)
        # Which hits expiry takes depends on the cache, but none has more than an unlimited one.
        valid = None if run.is_plain else validity_of(run)
        causes = None if valid is None else valid.causes
        if len(run.costs):
            costs = costs if valid is None else np.where(valid.hits, costs, np.inf)
            return Outcome(_worthiest(costs, run.costs[run.trace.item], budget), causes=causes)
        affordable = int(np.searchsorted(np.cumsum(np.sort(costs)), budget, side="right"))
        if valid is not None:
            costs[~valid.hits] = np.inf
            affordable = min(affordable, int(np.isfinite(costs).sum()))
        return Outcome(_cheapest(costs, affordable), causes=causes)


def _least_sizes(stream: EventStream) -> Integers:
    """An item whose size changes takes at least the room of its smallest version."""
    sizes = stream.bytes[: stream.catalogue].copy()
    np.minimum.at(sizes, stream.owners, stream.bytes[: len(stream.owners)])
    return frozen(sizes, np.int64)


def _worthiest(costs: Floats, worths: Floats, budget: float) -> Flags:
    """The hits with the most worth for their cost. The last may fit only in part."""
    possible = np.flatnonzero(np.isfinite(costs) & (worths > 0))
    order = possible[np.argsort(costs[possible] / worths[possible], kind="stable")]
    chosen = np.zeros(len(costs), np.bool_)
    chosen[order[: np.searchsorted(np.cumsum(costs[order]), budget) + 1]] = True
    return chosen


def _cheapest(costs: Floats, count: int) -> Flags:
    dearest = np.partition(costs, count - 1)[count - 1] if count else 0.0
    chosen: Flags = costs < dearest
    chosen[np.flatnonzero(costs == dearest)[: count - np.count_nonzero(chosen)]] = True
    return chosen


@kernel
def _price_hits(
    buffers: ReplayBuffers,
    stream: EventStream,
    following: Integers,
    start: int,
    longest: float,
    costs: Floats,
) -> None:
    """Price each hit that some cache could have: none comes over `longest` after the last use."""
    for now in range(len(buffers.items)):
        item, hit = item_at(buffers, now), following[now]
        is_stored = operation_at(stream, now) < DELETE and fits(buffers, item)
        is_scored = is_stored and buffers.first_scored <= hit < len(buffers.items)
        if is_scored and (longest == np.inf or buffers.times[hit] - buffers.times[now] <= longest):
            costs[hit] = float(size_of(buffers.sizes, item)) * (hit - max(now, start))
        report_progress(buffers.progress, now)
