"""The loop for all that a plain replay lacks: expiry, writes, admission, chains and tiers.

It goes chain by chain, where an event without `--prefix` is a chain of one. Only the second tier
changes what is compiled, so that a policy needs no kernel for each combination of flags.
"""

import math
from typing import NamedTuple

from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    item_at,
    occupy,
    occupy_since,
    report_progress_within,
    size_of,
    upcoming_item,
)
from cachebench.simulator.events import DELETE, EXPIRE, WRITE, operation_at
from cachebench.simulator.expiry import (
    BROKEN_CHAIN,
    NO_ITEM,
    NOT_ADMITTED,
    ExpiryState,
    cause_of,
    is_due,
    next_expired,
    note_delete,
    note_new_ttl,
    note_use,
    set_alarm,
    valid_until,
)
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.simulator.tier import Tier, pass_down, take_out
from cachebench.support.arrays import Flags, Items
from cachebench.support.compiled import inline
from cachebench.trace.events import Codes


class Events(NamedTuple):
    """What a tape lacks, with an entry for each event. All but `causes` may be empty."""

    operations: Codes
    is_request: Flags
    depths: Items
    admitted: Flags
    causes: Codes


def replay_events(
    buffers: ReplayBuffers, events: Events, expiry: ExpiryState, state: AllSteps, tier: Tier | None
) -> None:
    free, start, request = buffers.capacity, 0, 0
    while start < len(buffers.items):
        time, operation = buffers.times[start], operation_at(events.operations, start)
        while is_due(expiry, time):
            item = next_expired(expiry)
            if item != NO_ITEM:
                free += _remove(buffers, state, tier, item, start)
                occupy_since(buffers, start, valid_until(expiry, item), buffers.capacity - free)
        end, admitted_end = _look_up(buffers, events, expiry, state, tier, start)
        if operation == DELETE:
            note_delete(expiry, item_at(buffers, start), time)
            free += _remove(buffers, state, tier, item_at(buffers, start), start)
        elif operation == EXPIRE:
            note_new_ttl(expiry, item_at(buffers, start), start, time)
            set_alarm(expiry, item_at(buffers, start))
        else:
            if len(events.depths):
                state.on_chain(buffers.items[start:end])
            chain = _Chain(start, admitted_end, end, operation == WRITE, request)
            free = _store_chain(buffers, expiry, state, tier, chain, free)
        occupy(buffers, start, buffers.capacity - free)
        report_progress_within(buffers.progress, start, end)
        if len(events.is_request) == 0 or events.is_request[start]:
            request += end - start
        start = end


class _Chain(NamedTuple):
    start: int
    admitted_end: int
    """The first block that the filter refused. Those after it would be of no use."""
    end: int
    is_write: bool
    request: int


@inline
def _look_up(
    buffers: ReplayBuffers,
    events: Events,
    expiry: ExpiryState,
    state: AllSteps,
    tier: Tier | None,
    start: int,
) -> tuple[int, int]:
    """Note the hits of the chain at `start`. Return its end, and that of its admitted blocks."""
    event = admitted_end = start
    is_whole = True
    while event == start or (event < len(events.depths) and events.depths[event] > 0):
        event = as_index(event)
        state.look_ahead(upcoming_item(buffers, event))
        item = item_at(buffers, event)
        is_held = state.holds(item)
        if tier is not None and not is_held:
            is_held = tier.state.holds(item)
            tier.hits[event] = is_held and is_whole
        is_whole = is_whole and is_held
        if is_whole:
            buffers.hits[event] = True
        elif is_held:
            events.causes[event] = BROKEN_CHAIN
        else:
            events.causes[event] = cause_of(expiry, item, buffers.times[start])
        is_admitted = is_held or len(events.admitted) == 0 or events.admitted[event]
        admitted_end += is_admitted and admitted_end == event
        event += 1
    return event, admitted_end


@inline
def _store_chain(
    buffers: ReplayBuffers,
    expiry: ExpiryState,
    state: AllSteps,
    tier: Tier | None,
    chain: _Chain,
    free: int,
) -> int:
    """Use or store each block, the deepest first. Return the room that is then free."""
    start, time, reach = chain.start, buffers.times[chain.start], buffers.capacity
    if tier is not None:
        reach += tier.capacity * tier.is_exclusive
        second_end = _fitting_end(buffers, chain, tier.capacity)
    stored_end = _fitting_end(buffers, chain, reach)
    if tier is not None:
        for event in range(start, stored_end):
            tier.is_awaited[item_at(buffers, event)] = True
    for now in range(start, chain.end):
        event = as_index(chain.end - 1 - (now - start))
        item = item_at(buffers, event)
        is_fresh = chain.is_write or not buffers.hits[event]
        size, until = size_of(buffers.sizes, item), note_use(expiry, item, event, time, is_fresh)
        if until < math.inf:
            set_alarm(expiry, item)
        parent = item_at(buffers, event - 1) if event > start else NO_PARENT
        depth, request = event - start, chain.request + event - start
        access = Access(item, size, now, time, chain.is_write, depth, parent, until, request)
        state.observe(access)
        evicted = 0
        if event >= chain.admitted_end:
            expiry.fates[item] = NOT_ADMITTED
        elif event < stored_end and state.holds(item):
            state.on_hit(access)
        elif event < stored_end and size <= buffers.capacity:
            if not state.admits(access):
                expiry.fates[item] = NOT_ADMITTED
            elif tier is None:
                free, evicted = store(state, access, buffers.sizes, free, None)
            else:
                free, evicted = store(state, access, buffers.sizes, free, tier.victims)
        if tier is not None:
            is_scored, tier.is_awaited[item] = event >= buffers.first_scored, False
            if tier.is_exclusive:
                if event < stored_end:
                    _trade(tier, expiry, access, state.holds(item), evicted, is_scored)
            elif event < second_end and (is_fresh or tier.hits[event]):
                pass_down(tier, item, access, until, chain.is_write, is_scored)
    return free


@inline
def _trade(
    tier: Tier, expiry: ExpiryState, access: Access, is_above: bool, evicted: int, is_scored: bool
) -> None:
    """Move the first tier's victims down, and keep the accessed item in one tier only."""
    if is_above:
        take_out(tier, access.item)
    for place in range(evicted + (not is_above)):
        item = as_index(tier.victims[place]) if place < evicted else access.item
        if not tier.is_awaited[item] and (item != access.item or place == evicted):
            is_write = access.is_write or item != access.item
            pass_down(tier, item, access, valid_until(expiry, item), is_write, is_scored)


@inline
def _fitting_end(buffers: ReplayBuffers, chain: _Chain, room: int) -> int:
    """The end of as many admitted blocks as fit in `room`."""
    if not len(buffers.sizes):
        return min(chain.admitted_end, chain.start + room)
    for event in range(chain.start, chain.admitted_end):
        room -= buffers.sizes[item_at(buffers, event)]
        if room < 0:
            return event
    return chain.admitted_end


@inline
def _remove(buffers: ReplayBuffers, state: AllSteps, tier: Tier | None, item: int, now: int) -> int:
    """Drop `item` wherever it is held. Return the room that this frees in the first tier."""
    if tier is not None:
        take_out(tier, item)
    if not state.holds(item):
        return 0
    state.on_remove(item, now)
    return size_of(buffers.sizes, item)
