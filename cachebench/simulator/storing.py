"""How the general loop puts items into a cache of one or two tiers, and takes them out."""

from typing import NamedTuple

from cachebench.simulator.buffers import ReplayBuffers, as_index, item_at, size_of
from cachebench.simulator.causes import EVICTED, NOT_ADMITTED
from cachebench.simulator.event_log import EventLog, log_entry, log_exit
from cachebench.simulator.expiry import ExpiryState, valid_until, watch
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.simulator.tier import Tier, pass_down, take_out
from cachebench.support.arrays import Items
from cachebench.support.compiled import inline


class Contents(NamedTuple):
    """What the loop knows of the items, apart from the policy's own state."""

    expiry: ExpiryState
    log: EventLog
    victims: Items
    """What the first tier evicted for its latest newcomer."""


class Use(NamedTuple):
    """A chain of events whose items are at hand."""

    start: int
    admitted_end: int
    """The first block that the filter refused. Those after it would be of no use."""
    end: int
    time: float
    is_write: bool
    now: int
    request: int
    latest: int
    """As `Access.event`, for the deepest block."""


@inline
def is_held(state: AllSteps, tier: Tier | None, item: int) -> bool:
    if tier is not None and tier.state.holds(item):
        return True
    return state.holds(item)


@inline
def store_chain(
    buffers: ReplayBuffers,
    contents: Contents,
    state: AllSteps,
    tier: Tier | None,
    use: Use,
    free: int,
) -> int:
    """Use or store each block, the deepest first. Return the room that is then free."""
    expiry, start, time, reach = contents.expiry, use.start, use.time, buffers.capacity
    if tier is not None:
        reach += tier.capacity * tier.is_exclusive
        second_end = _fitting_end(buffers, use, tier.capacity)
    stored_end = _fitting_end(buffers, use, reach)
    if tier is not None:
        for event in range(start, stored_end):
            tier.is_awaited[item_at(buffers, event)] = True
    for step in range(use.end - start):
        event = as_index(use.end - 1 - step)
        item, depth = item_at(buffers, event), event - start
        size, until = size_of(buffers.sizes, item), watch(expiry, item)
        parent = item_at(buffers, event - 1) if depth else NO_PARENT
        now, request, latest = use.now + step, use.request + depth, use.latest + step
        access = Access(item, size, now, time, use.is_write, depth, parent, until, request, latest)
        state.observe(access)
        evicted = 0
        if event >= use.admitted_end:
            expiry.fates[item] = NOT_ADMITTED
        elif event < stored_end and state.holds(item):
            state.on_hit(access)
        elif event < stored_end and size <= buffers.capacity:
            if state.admits(access):
                free, evicted = store(state, access, buffers.sizes, free, contents.victims)
                if len(contents.log.stays):
                    log_moves(contents, access, event, evicted)
            else:
                expiry.fates[item] = NOT_ADMITTED
        if tier is not None:
            is_scored, tier.is_awaited[item] = event >= buffers.first_scored, False
            is_new = use.is_write or not buffers.hits[event]
            if tier.is_exclusive:
                if event < stored_end:
                    _trade(tier, contents, access, state.holds(item), evicted, is_scored)
            elif event < second_end and (is_new or tier.hits[event]):
                pass_down(tier, item, access, until, use.is_write, is_scored)
    return free


@inline
def remove(
    buffers: ReplayBuffers,
    log: EventLog,
    state: AllSteps,
    tier: Tier | None,
    item: int,
    now: int,
    time: float,
    cause: int,
) -> int:
    """Drop `item` wherever it is held. Return the room that this frees in the first tier."""
    if tier is not None:
        take_out(tier, item)
    if not state.holds(item):
        return 0
    state.on_remove(item, now)
    log_exit(log, item, time, cause)
    return size_of(buffers.sizes, item)


@inline
def log_moves(contents: Contents, access: Access, event: int, evicted: int) -> None:
    log_entry(contents.log, access.item, event, access.time, access.size)
    for place in range(evicted):
        log_exit(contents.log, as_index(contents.victims[place]), access.time, EVICTED)


@inline
def _trade(
    tier: Tier, contents: Contents, access: Access, is_above: bool, evicted: int, is_scored: bool
) -> None:
    """Move the first tier's victims down, and keep the accessed item in one tier only."""
    if is_above:
        take_out(tier, access.item)
    for place in range(evicted + (not is_above)):
        item = as_index(contents.victims[place]) if place < evicted else access.item
        if not tier.is_awaited[item] and (item != access.item or place == evicted):
            is_write = access.is_write or item != access.item
            pass_down(tier, item, access, valid_until(contents.expiry, item), is_write, is_scored)


@inline
def _fitting_end(buffers: ReplayBuffers, use: Use, room: int) -> int:
    """The end of as many admitted blocks as fit in `room`."""
    if not len(buffers.sizes):
        return min(use.admitted_end, use.start + room)
    for event in range(use.start, use.admitted_end):
        room -= buffers.sizes[item_at(buffers, event)]
        if room < 0:
            return event
    return use.admitted_end
