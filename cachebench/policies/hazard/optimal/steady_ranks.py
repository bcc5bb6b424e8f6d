"""`optimal` where items change rank only when they are requested, and then only upward.

A heap of the stored items is then enough, and nothing is ever prefetched.
"""

import numpy as np

from cachebench.simulator.buffers import ReplayBuffers, look_ahead, make_buffers, outcome_of, record
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.heap import (
    insert,
    make_heap,
    precedes,
    prefetch_runners_up,
    replace_top,
)
from cachebench.support.arrays import Floats, Records
from cachebench.support.compiled import inline, kernel

_ABSENT = np.inf


def replay_steady_ranks(run: Run, offset: Floats, recency: float) -> Outcome:
    """Keep the items of highest `offset + recency × (time of the last request)`."""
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
