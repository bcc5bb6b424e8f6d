"""The loop for a trace of reads alone, in a cache that does nothing but evict."""

import math

from cachebench.simulator.buffers import (
    ReplayBuffers,
    item_at,
    occupy,
    report_progress,
    size_of,
    upcoming_item,
)
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.support.compiled import kernel


@kernel
def replay_reads(buffers: ReplayBuffers, state: AllSteps) -> None:
    free = buffers.capacity
    for now in range(len(buffers.items)):
        state.look_ahead(upcoming_item(buffers, now))
        item = item_at(buffers, now)
        size = size_of(buffers.sizes, item)
        time = buffers.times[now]
        access = Access(item, size, now, time, False, 0, NO_PARENT, math.inf, now, now)
        state.observe(access)
        if state.holds(item):
            buffers.hits[now] = True
            state.on_hit(access)
        elif size <= buffers.capacity and state.admits(access):
            free, _ = store(state, access, buffers.sizes, free, None)
            occupy(buffers, now, buffers.capacity - free)
        report_progress(buffers.progress, now)
