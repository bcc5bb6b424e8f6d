"""The loop for `--prefix` alone: chains of reads, in a cache that does nothing but evict."""

import math

from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    item_at,
    occupy,
    report_progress_within,
    size_of,
    upcoming_item,
)
from cachebench.simulator.causes import BROKEN_CHAIN, EVICTED, FIRST
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.support.arrays import Items
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes


@kernel
def replay_chains(buffers: ReplayBuffers, depths: Items, causes: Codes, state: AllSteps) -> None:
    free, start, newest = buffers.capacity, 0, -1
    while start < len(buffers.items):
        end = stored_end = start
        room, known, is_whole = buffers.capacity, newest, True
        while end == start or (end < len(depths) and depths[end] > 0):
            end = as_index(end)
            state.look_ahead(upcoming_item(buffers, end))
            item = item_at(buffers, end)
            is_held = state.holds(item)
            is_whole = is_whole and is_held
            if is_whole:
                buffers.hits[end] = True
            else:  # Items are numbered by their first requests.
                causes[end] = BROKEN_CHAIN if is_held else FIRST if item > known else EVICTED
                newest = max(newest, item)
            room -= size_of(buffers.sizes, item)
            stored_end += room >= 0
            end += 1
        state.on_chain(buffers.items[start:end])
        time = buffers.times[start]
        for now in range(start, end):
            event = as_index(end - 1 - (now - start))
            item = item_at(buffers, event)
            size, depth = size_of(buffers.sizes, item), event - start
            parent = item_at(buffers, as_index(event - 1)) if depth else NO_PARENT
            access = Access(item, size, now, time, False, depth, parent, math.inf, event, now)
            state.observe(access)
            if event >= stored_end:
                continue
            if state.holds(item):
                state.on_hit(access)
            elif state.admits(access):
                free, _ = store(state, access, buffers.sizes, free, None)
        occupy(buffers, start, buffers.capacity - free)
        report_progress_within(buffers.progress, start, end)
        start = end
