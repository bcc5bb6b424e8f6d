"""The loop for all that a plain replay lacks: expiry, writes, admission, chains and tiers.

It goes chain by chain, where an event without `--prefix` is a chain of one. Only the second tier
changes what is compiled, so that a policy needs no kernel for each combination of flags.
"""

import math
from typing import NamedTuple

from cachebench.policies.loop.ledger import (
    BROKEN_CHAIN,
    NO_ITEM,
    NOT_ADMITTED,
    Ledger,
    cause_of,
    is_due,
    next_expired,
    note_delete,
    note_new_ttl,
    note_use,
    set_alarm,
    valid_until,
)
from cachebench.policies.loop.script import DELETE, EXPIRE, WRITE, operation_at
from cachebench.policies.loop.steps import NO_PARENT, Access, AllSteps, store
from cachebench.policies.loop.tier import Tier, pass_down, take_out
from cachebench.policies.tape import (
    Tape,
    as_index,
    beat_within,
    item_at,
    occupy,
    occupy_since,
    size_of,
    upcoming_item,
)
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
    tape: Tape, events: Events, ledger: Ledger, state: AllSteps, tier: Tier | None
) -> None:
    free, start, request = tape.capacity, 0, 0
    while start < len(tape.items):
        time, operation = tape.times[start], operation_at(events.operations, start)
        while is_due(ledger, time):
            item = next_expired(ledger)
            if item != NO_ITEM:
                free += _remove(tape, state, tier, item, start)
                occupy_since(tape, start, valid_until(ledger, item), tape.capacity - free)
        end, admitted_end = _look_up(tape, events, ledger, state, tier, start)
        if operation == DELETE:
            note_delete(ledger, item_at(tape, start), time)
            free += _remove(tape, state, tier, item_at(tape, start), start)
        elif operation == EXPIRE:
            note_new_ttl(ledger, item_at(tape, start), start, time)
            set_alarm(ledger, item_at(tape, start))
        else:
            if len(events.depths):
                state.on_chain(tape.items[start:end])
            chain = _Chain(start, admitted_end, end, operation == WRITE, request)
            free = _store_chain(tape, ledger, state, tier, chain, free)
        occupy(tape, start, tape.capacity - free)
        beat_within(tape.pulse, start, end)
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
    tape: Tape, events: Events, ledger: Ledger, state: AllSteps, tier: Tier | None, start: int
) -> tuple[int, int]:
    """Note the hits of the chain at `start`. Return its end, and that of its admitted blocks."""
    event = admitted_end = start
    is_whole = True
    while event == start or (event < len(events.depths) and events.depths[event] > 0):
        event = as_index(event)
        state.look_ahead(upcoming_item(tape, event))
        item = item_at(tape, event)
        is_held = state.holds(item)
        if tier is not None and not is_held:
            is_held = tier.state.holds(item)
            tier.hits[event] = is_held and is_whole
        is_whole = is_whole and is_held
        if is_whole:
            tape.hits[event] = True
        elif is_held:
            events.causes[event] = BROKEN_CHAIN
        else:
            events.causes[event] = cause_of(ledger, item, tape.times[start])
        is_admitted = is_held or len(events.admitted) == 0 or events.admitted[event]
        admitted_end += is_admitted and admitted_end == event
        event += 1
    return event, admitted_end


@inline
def _store_chain(
    tape: Tape, ledger: Ledger, state: AllSteps, tier: Tier | None, chain: _Chain, free: int
) -> int:
    """Use or store each block, the deepest first. Return the room that is then free."""
    start, time, reach = chain.start, tape.times[chain.start], tape.capacity
    if tier is not None:
        reach += tier.capacity * tier.is_exclusive
        second_end = _fitting_end(tape, chain, tier.capacity)
    stored_end = _fitting_end(tape, chain, reach)
    if tier is not None:
        for event in range(start, stored_end):
            tier.is_awaited[item_at(tape, event)] = True
    for now in range(start, chain.end):
        event = as_index(chain.end - 1 - (now - start))
        item = item_at(tape, event)
        is_fresh = chain.is_write or not tape.hits[event]
        size, until = size_of(tape.sizes, item), note_use(ledger, item, event, time, is_fresh)
        if until < math.inf:
            set_alarm(ledger, item)
        parent = item_at(tape, event - 1) if event > start else NO_PARENT
        depth, request = event - start, chain.request + event - start
        access = Access(item, size, now, time, chain.is_write, depth, parent, until, request)
        state.observe(access)
        evicted = 0
        if event >= chain.admitted_end:
            ledger.fates[item] = NOT_ADMITTED
        elif event < stored_end and state.holds(item):
            state.on_hit(access)
        elif event < stored_end and size <= tape.capacity:
            if not state.admits(access):
                ledger.fates[item] = NOT_ADMITTED
            elif tier is None:
                free, evicted = store(state, access, tape.sizes, free, None)
            else:
                free, evicted = store(state, access, tape.sizes, free, tier.victims)
        if tier is not None:
            is_scored, tier.is_awaited[item] = event >= tape.first_scored, False
            if tier.is_exclusive:
                if event < stored_end:
                    _trade(tier, ledger, access, state.holds(item), evicted, is_scored)
            elif event < second_end and (is_fresh or tier.hits[event]):
                pass_down(tier, item, access, until, chain.is_write, is_scored)
    return free


@inline
def _trade(
    tier: Tier, ledger: Ledger, access: Access, is_above: bool, evicted: int, is_scored: bool
) -> None:
    """Move the first tier's victims down, and keep the accessed item in one tier only."""
    if is_above:
        take_out(tier, access.item)
    for place in range(evicted + (not is_above)):
        item = as_index(tier.victims[place]) if place < evicted else access.item
        if not tier.is_awaited[item] and (item != access.item or place == evicted):
            is_write = access.is_write or item != access.item
            pass_down(tier, item, access, valid_until(ledger, item), is_write, is_scored)


@inline
def _fitting_end(tape: Tape, chain: _Chain, room: int) -> int:
    """The end of as many admitted blocks as fit in `room`."""
    if not len(tape.sizes):
        return min(chain.admitted_end, chain.start + room)
    for event in range(chain.start, chain.admitted_end):
        room -= tape.sizes[item_at(tape, event)]
        if room < 0:
            return event
    return chain.admitted_end


@inline
def _remove(tape: Tape, state: AllSteps, tier: Tier | None, item: int, now: int) -> int:
    """Drop `item` wherever it is held. Return the room that this frees in the first tier."""
    if tier is not None:
        take_out(tier, item)
    if not state.holds(item):
        return 0
    state.on_remove(item, now)
    return size_of(tape.sizes, item)
