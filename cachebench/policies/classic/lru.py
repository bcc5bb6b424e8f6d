"""Least recently used: evict the item that has gone longest without a request.

A cache of C items hits exactly when fewer than C other items came since the item's last request,
so one pass that measures those distances answers for every capacity.

Mattson, Gecsei, Slutz and Traiger, "Evaluation techniques for storage hierarchies", 1970.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import (
    ReplayBuffers,
    make_buffers,
    occupy,
    outcome_of,
)
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.reuse import FIRST_REQUEST, stack_distances
from cachebench.simulator.structures.ring import (
    Ring,
    append,
    contains,
    discard,
    make_ring,
    take_oldest,
)
from cachebench.support.arrays import Integers
from cachebench.support.compiled import kernel, prefetch_row

_REPLAYS_A_PASS = 6  # About what the pass of distances costs.


@dataclass(frozen=True)
class Lru(SteppedPolicy):
    """Evict the item whose last request is the oldest."""

    def start(self, space: Space) -> Steps:
        return _Lru(make_ring(space.items, space.most_held, holes=3))

    def shares_work(self, runs: Sequence[Run]) -> bool:
        # In bytes, distances tell neither the room left over nor what a too large item displaces.
        return len(runs) > _REPLAYS_A_PASS and all(r.is_plain and not r.in_bytes for r in runs)

    def replay_curve(self, runs: Sequence[Run]) -> Iterator[Outcome]:
        if not self.shares_work(runs):
            yield from super().replay_curve(runs)
            return
        distances = stack_distances(runs[0].trace, runs[0].progress)
        arrivals = np.flatnonzero(distances == FIRST_REQUEST)
        for run in runs:
            buffers = make_buffers(run)
            np.less_equal(distances, min(run.capacity, FIRST_REQUEST - 1), out=buffers.hits)
            _fill(buffers, arrivals[: run.capacity])
            yield outcome_of(buffers)


@steps
class _Lru(NamedTuple):
    ring: Ring

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.ring.places, item)

    def holds(self, item: int) -> bool:
        return contains(self.ring, item)

    def on_hit(self, access: Access) -> None:
        discard(self.ring, access.item)
        append(self.ring, access.item, 0)

    def evict(self, access: Access) -> int:
        return take_oldest(self.ring)[0]

    def on_insert(self, access: Access) -> None:
        append(self.ring, access.item, 0)

    def on_remove(self, item: int, now: int) -> None:
        discard(self.ring, item)


@kernel
def _fill(buffers: ReplayBuffers, arrivals: Integers) -> None:
    """Occupancy rises by one at each of these first requests, and never falls."""
    for earlier in range(len(arrivals)):
        occupy(buffers, arrivals[earlier], earlier + 1)
