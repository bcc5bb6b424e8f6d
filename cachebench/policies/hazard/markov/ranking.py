"""The rank of each request's item among all items, which answers for every capacity at once.

An item's level changes only when it is requested or its age crosses the edge of a bin. Ages count
requests, so at each instant one earlier request reaches each edge, and no calendar is needed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cachebench.policies.hazard.markov.prospects import Prospects, Waits
from cachebench.policies.hazard.weights import Weights
from cachebench.policies.hazard.worth import Levels, hazard, shift_of
from cachebench.simulator.buffers import as_index, look_ahead_in, report_progress, size_of
from cachebench.simulator.policy import Run
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel
from cachebench.support.compiled.lanes import Singles
from cachebench.support.spilling import gathered, long_array
from cachebench.traffic.models.markov.filtering import bin_of


def replay_by_rank(runs: Sequence[Run], prospects: Prospects) -> Iterator[Flags]:
    """The hits of a cache that holds the items of highest hazard, at each run's capacity.

    The last item counts even if it fits only in part. Runs share a pass unless they differ in
    which items are too large to be stored.
    """
    name, ahead = None, None
    for run in runs:
        weights, trace = Weights.of(run), run.trace
        if ahead is None or weights.name != name:
            waits = prospects.waits(hazard, weights.shift)
            name, ahead = weights.name, room_ahead(waits, weights.room, trace.items, run.progress)
        yield np.less(ahead, np.float32(run.capacity), out=long_array(trace.requests, np.bool_))


def room_ahead(waits: Waits, room: Integers, items: int, progress: Integers) -> Singles:
    """For each request, the room of the items that rank before its own; infinite if it is unranked.

    `room` is each item's, or empty if each takes 1. Items of one level stand in a random order.
    """
    ahead = long_array(len(waits.items), np.float32, np.inf)
    lift = gathered(waits.shift, waits.items) if len(waits.shift) else waits.shift.copy()
    weight = gathered(room, waits.items) if len(room) else room.copy()
    filled = np.zeros(waits.top + 1, np.int64)
    _rank(waits, lift, weight, np.full(items, -1, np.int64), filled, ahead, progress)
    return ahead


@kernel
def _rank(
    waits: Waits,
    lift: Levels,
    weight: Integers,
    last: Integers,
    filled: Integers,
    ahead: Singles,
    progress: Integers,
) -> None:
    """`filled` is the room at each level. `lift` and `weight` go by request, for speed."""
    items, gaps, outlook, edges, levels, _ = waits
    reached = 0
    for now in range(len(items)):
        report_progress(progress, now)
        look_ahead_in(items, now, last)
        reached += reached < len(edges) and edges[reached] == now
        for edge in range(1, reached):
            then = as_index(now - edges[edge])
            is_waiting = gaps[then] >= edges[edge]  # If not, add nothing to a row that is at hand.
            row, base = np.uint32(outlook[then] * is_waiting), shift_of(lift, then)
            size = is_waiting * size_of(weight, then)
            filled[np.uint16(levels[row, edge - 1] + base)] -= size
            filled[np.uint16(levels[row, edge] + base)] += size
        base, size, before = shift_of(lift, now), size_of(weight, now), last[items[now]]
        if before >= 0 and size:
            level = levels[outlook[before], bin_of(edges, now - before)] + base
            filled[level] -= size
            ahead[now] = _room_above(filled, level) + _share_of(filled[level], now)
        last[items[now]] = now
        filled[levels[outlook[now], 0] + base] += size


@inline
def _room_above(filled: Integers, level: int) -> int:
    room = 0
    for higher in range(level + 1, len(filled)):
        room += filled[np.uint64(higher)]
    return room


@inline
def _share_of(tied: int, now: int) -> int:
    """From 0 to `tied`, evenly, and whatever the requests are."""
    return int((scramble(now) & 0xFFFFFF) / 2**24 * (tied + 1))
