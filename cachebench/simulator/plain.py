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
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import inline, kernel, prefetch_row


@kernel
def replay_reads(
    buffers: ReplayBuffers, state: AllSteps, holdings: Records | None, victims: Items | None
) -> None:
    """`holdings` start with NaN for `entered`, and need `victims`, with room for every item."""
    free = buffers.capacity
    for now in range(len(buffers.items)):
        state.look_ahead(upcoming_item(buffers, now))
        if holdings is not None:
            prefetch_row(holdings, upcoming_item(buffers, now))
        item = item_at(buffers, now)
        size = size_of(buffers.sizes, item)
        time = buffers.times[now]
        access = Access(item, size, now, time, False, 0, NO_PARENT, math.inf, now, now)
        state.observe(access)
        if state.holds(item):
            buffers.hits[now] = True
            state.on_hit(access)
        elif size <= buffers.capacity and state.admits(access):
            free, evicted = store(state, access, buffers.sizes, free, victims)
            occupy(buffers, now, buffers.capacity - free)
            if holdings is not None and victims is not None:
                holdings[item]["entered"] = time
                for place in range(evicted):
                    _end_stay(buffers, holdings, victims[place], now, True)
        report_progress(buffers.progress, now)
    if holdings is not None:
        for item in range(len(holdings)):
            if not math.isnan(holdings[item]["entered"]):
                _end_stay(buffers, holdings, item, len(buffers.items) - 1, False)


@inline
def _end_stay(buffers: ReplayBuffers, holdings: Records, item: int, now: int, evicts: bool) -> None:
    holding, time = holdings[item], buffers.times[now]
    if now >= buffers.first_scored:
        since = max(holding["entered"], buffers.times[buffers.first_scored])
        holding["area"] += size_of(buffers.sizes, item) * (time - since)
        holding["lives"] += evicts * (time - holding["entered"])
        holding["evictions"] += evicts
    holding["entered"] = math.nan
