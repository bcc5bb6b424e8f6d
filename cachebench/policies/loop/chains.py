"""The loop for `--prefix` alone: chains of reads, in a cache that does nothing but evict."""

import math

from cachebench.policies.loop.steps import NO_PARENT, Access, AllSteps, store
from cachebench.policies.policy import Cause
from cachebench.policies.tape import (
    Tape,
    as_index,
    beat_within,
    item_at,
    occupy,
    size_of,
    upcoming_item,
)
from cachebench.support.arrays import Items
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes

_FIRST, _EVICTED, _BROKEN_CHAIN = int(Cause.FIRST), int(Cause.EVICTED), int(Cause.BROKEN_CHAIN)


@kernel
def replay_chains(tape: Tape, depths: Items, causes: Codes, state: AllSteps) -> None:
    free, start, newest = tape.capacity, 0, -1
    while start < len(tape.items):
        end = stored_end = start
        room, known, is_whole = tape.capacity, newest, True
        while end == start or (end < len(depths) and depths[end] > 0):
            end = as_index(end)
            state.look_ahead(upcoming_item(tape, end))
            item = item_at(tape, end)
            is_held = state.holds(item)
            is_whole = is_whole and is_held
            if is_whole:
                tape.hits[end] = True
            else:  # Items are numbered by their first requests.
                causes[end] = _BROKEN_CHAIN if is_held else _FIRST if item > known else _EVICTED
                newest = max(newest, item)
            room -= size_of(tape.sizes, item)
            stored_end += room >= 0
            end += 1
        state.on_chain(tape.items[start:end])
        time = tape.times[start]
        for now in range(start, end):
            event = as_index(end - 1 - (now - start))
            item = item_at(tape, event)
            size, depth = size_of(tape.sizes, item), event - start
            parent = item_at(tape, as_index(event - 1)) if depth else NO_PARENT
            access = Access(item, size, now, time, False, depth, parent, math.inf, event)
            state.observe(access)
            if event >= stored_end:
                continue
            if state.holds(item):
                state.on_hit(access)
            elif state.admits(access):
                free, _ = store(state, access, tape.sizes, free, None)
        occupy(tape, start, tape.capacity - free)
        beat_within(tape.pulse, start, end)
        start = end
