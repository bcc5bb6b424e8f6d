"""The loop for a trace of reads alone, in a cache that does nothing but evict."""

import math

from cachebench.policies.loop.steps import NO_PARENT, Access, AllSteps, store
from cachebench.policies.tape import Tape, beat, item_at, occupy, size_of, upcoming_item
from cachebench.support.compiled import kernel


@kernel
def replay_reads(tape: Tape, state: AllSteps) -> None:
    free = tape.capacity
    for now in range(len(tape.items)):
        state.look_ahead(upcoming_item(tape, now))
        item = item_at(tape, now)
        size = size_of(tape.sizes, item)
        access = Access(item, size, now, tape.times[now], False, 0, NO_PARENT, math.inf, now)
        state.observe(access)
        if state.holds(item):
            tape.hits[now] = True
            state.on_hit(access)
        elif size <= tape.capacity and state.admits(access):
            free, _ = store(state, access, tape.sizes, free, None)
            occupy(tape, now, tape.capacity - free)
        beat(tape.pulse, now)
