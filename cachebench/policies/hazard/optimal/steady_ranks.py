"""`optimal` where items change rank only when they are requested, and then only upward.

Nothing is then ever prefetched, and the least rank that is stored never falls. Counting the items
in fine buckets of rank settles nearly every request, and the few in the boundary's own bucket are
compared with its members. Where ranks tie or crowd together, a heap of the stored items is used.
"""

import numpy as np

from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    item_at,
    look_ahead,
    make_buffers,
    outcome_of,
    record,
)
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.heap import (
    insert,
    make_heap,
    precedes,
    prefetch_runners_up,
    replace_top,
)
from cachebench.support.arrays import Floats, Items, Records
from cachebench.support.compiled import inline, kernel
from cachebench.support.spilling import long_array

_ABSENT = np.inf
_REQUESTS_A_BUCKET = 16
_ITEM = np.dtype([("offset", "f8"), ("request", "i4"), ("bucket", "i4")])
_BUCKET = np.dtype([("items", "i4"), ("latest", "i4")])


def replay_steady_ranks(run: Run, offset: Floats, recency: float) -> Outcome:
    """Keep the items of highest `offset + recency × (time of the last request)`."""
    return (_by_buckets(run, offset) if recency == 1 else None) or _by_heap(run, offset, recency)


def _by_buckets(run: Run, offset: Floats) -> Outcome | None:
    trace, times = run.trace, run.trace.spread_time
    least, most = offset.min() + times[0], offset.max() + times[-1]
    if not 1e-200 < most - least < np.inf or trace.requests >= 2**31:
        return None
    state, count = np.zeros(trace.items, _ITEM), trace.requests // _REQUESTS_A_BUCKET + 1
    state["offset"] = offset
    buckets, earlier = np.zeros(count + 3, _BUCKET), long_array(trace.requests, np.int32)
    buffers = make_buffers(run)
    is_done = _count(buffers, times, least, count / (most - least), state, buckets, earlier)
    return outcome_of(buffers) if is_done else None


@kernel
def _count(
    buffers: ReplayBuffers,
    times: Floats,
    least: float,
    scale: float,
    state: Records,
    buckets: Records,
    earlier: Items,
) -> bool:
    """Give up if comparing takes more steps than there are requests.

    The items `above` the `boundary` bucket all fit. The bucket below it takes whatever is lower.
    `latest` and `earlier` list the requests that entered each bucket, numbered from 1.
    """
    boundary, above, seen, steps = 1, 0, 0, 0
    for now in range(len(buffers.items)):
        look_ahead(buffers, now, state)
        item = item_at(buffers, now)
        own = state[item]
        old = as_index(own["bucket"])
        new = as_index(1 + int((own["offset"] + times[now] - least) * scale))
        hit = old > boundary
        if old == boundary:
            ahead, key = above, own["offset"] + times[own["request"]]
            is_crowded = above + buckets[boundary]["items"] > buffers.capacity
            request = buckets[boundary]["latest"] * is_crowded - 1
            while request >= 0:
                other = item_at(buffers, request)
                is_higher = precedes(key, item, state[other]["offset"] + times[request], other)
                ahead += is_higher and state[other]["request"] == request
                request, steps = earlier[request] - 1, steps + 1
            if steps > len(buffers.items):
                return False
            hit = ahead < buffers.capacity
        buckets[as_index(max(old, boundary - 1))]["items"] -= 1
        entered = buckets[as_index(max(new, boundary - 1))]
        entered["items"] += 1
        earlier[now], entered["latest"] = entered["latest"], now + 1
        own["request"], own["bucket"] = now, new
        above, seen = above + (new > boundary) - (old > boundary), seen + (old == 0)
        while above >= buffers.capacity:
            boundary += 1
            above -= buckets[as_index(boundary)]["items"]
        record(buffers, now, hit, min(seen, buffers.capacity))
    return True


def _by_heap(run: Run, offset: Floats, recency: float) -> Outcome:
    state = np.empty(run.trace.items, [("offset", "f8"), ("key", "f8")])
    state["offset"], state["key"] = offset, _ABSENT
    buffers = make_buffers(run)
    heap = make_heap(min(run.capacity, run.trace.items))
    _replay(buffers, run.trace.spread_time, recency, state, heap)
    return outcome_of(buffers)


@kernel
def _replay(
    buffers: ReplayBuffers, times: Floats, recency: float, state: Records, heap: Records
) -> None:
    used = 0
    for now in range(len(buffers.items)):
        look_ahead(buffers, now, state)
        item = buffers.items[now]
        key = state[item]["offset"] + recency * times[now]
        hit = state[item]["key"] != _ABSENT
        if hit:
            state[item]["key"] = key
        elif used < buffers.capacity:
            insert(heap, used, key, item)
            state[item]["key"] = key
            used += 1
        elif _outranks_lowest(heap, used, state, key, item):
            state[heap[0]["item"]]["key"] = _ABSENT
            replace_top(heap, used, key, item)
            state[item]["key"] = key
        record(buffers, now, hit, used)


@inline
def _outranks_lowest(heap: Records, used: int, state: Records, key: float, item: int) -> bool:
    """Whether a newcomer earns a place. If so, the top of the heap is the item to evict."""
    while precedes(heap[0]["key"], heap[0]["item"], key, item):
        prefetch_runners_up(heap, state)
        lowest = heap[0]["item"]
        if heap[0]["key"] == state[lowest]["key"]:
            return True
        replace_top(heap, used, state[lowest]["key"], lowest)  # It has been hit since.
    return False
