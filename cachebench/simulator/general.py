"""The loop for all that a plain replay lacks: expiry, writes, fetches, admission, chains and tiers.

It goes chain by chain, where an event without `--prefix` is a chain of one. Only a second tier, an
origin and prefetches change what is compiled, so that there is no kernel for each set of flags.
"""

import math
from typing import NamedTuple

from cachebench.simulator.alarms import NO_ITEM, answer_alarm
from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    item_at,
    occupy,
    occupy_since,
    report_progress_within,
    upcoming_item,
)
from cachebench.simulator.causes import (
    BROKEN_CHAIN,
    EXPIRED,
    INVALIDATED,
    UNCACHEABLE,
    after_delete,
    is_valid,
    when_passed_by,
)
from cachebench.simulator.event_log import EventLog
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    WRITE,
    EventStream,
    lifetime_at,
    operation_at,
    sets_lifetime,
)
from cachebench.simulator.expiry import (
    ExpiryState,
    cause_at,
    note_copy,
    note_use,
    note_version,
    valid_until,
    watch,
)
from cachebench.simulator.fetches import CANCELLED, cancel_fetches, next_arrival, take_arrival
from cachebench.simulator.origin import Origin, consider_renewal, foresee, plan_renewal, serve_read
from cachebench.simulator.prefetching import (
    Prefetches,
    note_replaced,
    note_stored,
    prefetch_after,
    request_at,
    use_prefetched,
)
from cachebench.simulator.steps import AllSteps
from cachebench.simulator.storing import Contents, Use, is_held, remove, store_chain
from cachebench.simulator.structures.schedule import soonest, take, upcoming
from cachebench.simulator.tier import Tier
from cachebench.support.arrays import Flags, Items
from cachebench.support.compiled import inline, prefetch_row


class Events(NamedTuple):
    """The events, with optional columns that may each be empty."""

    stream: EventStream
    depths: Items
    admitted: Flags
    replaced: Items
    """The version that the event's own takes over from, or `NO_ITEM`."""
    is_kept: Flags
    """Whether a policy that has a pass of its own held the event's item."""


def replay_events(
    buffers: ReplayBuffers,
    events: Events,
    contents: Contents,
    state: AllSteps,
    tier: Tier | None,
    origin: Origin | None,
    prefetches: Prefetches | None,
) -> None:
    """Each turn takes an arrival, a renewal or a chain of events, whichever is next."""
    stream, expiry, log = events.stream, contents.expiry, contents.log
    free, start, request, now = buffers.capacity, 0, 0, 0
    while start < len(buffers.items):
        time, is_event = buffers.times[start], True
        if origin is not None:
            time, is_event = _next_time(origin, expiry, time)
        while soonest(expiry.alarms) < time:
            deadline, item = soonest(expiry.alarms), answer_alarm(expiry.alarms, expiry.clocks)
            state.look_ahead(upcoming(expiry.alarms))
            if item != NO_ITEM and is_held(state, tier, item) and _is_due(expiry, item, deadline):
                free += remove(buffers, log, state, tier, item, now, deadline, EXPIRED)
                occupy_since(buffers, start, deadline, buffers.capacity - free)

        end = first = last = admitted_end = start  # What is to be stored is from `first` to `last`.
        operation = READ
        if is_event:
            operation, item = operation_at(stream, start), item_at(buffers, start)
            found = events.replaced[start] if len(events.replaced) else NO_ITEM
            found = item if found == NO_ITEM else as_index(found)
            end, admitted_end = _look_up(buffers, events, contents, state, tier, start, found)
            if prefetches is not None:
                if found != item:
                    note_replaced(prefetches, found)
                if operation == READ and buffers.hits[start]:
                    use_prefetched(prefetches, buffers, stream, contents, found, start)
            is_lost = len(events.is_kept) > 0 and operation == READ and not events.is_kept[start]
            if operation == DELETE or found != item or is_lost:
                note_version(expiry, found, item)
                free += remove(buffers, log, state, tier, found, now, time, INVALIDATED)
            if origin is not None and (operation in (WRITE, DELETE) or found != item):
                cancel_fetches(origin.fetches, found, start)
            if operation > WRITE:
                _apply(stream, log, expiry, origin, item, start, operation)
                now += 1
            elif origin is None or operation == WRITE:
                last = end
            if origin is not None and operation <= WRITE:
                foresee(origin, stream, item, start)
            if origin is not None and operation == READ:
                last += serve_read(origin, buffers, stream, log, expiry, start)
        elif origin is not None:
            first, last, admitted_end = _arrive(
                buffers, events, contents, state, tier, origin, time
            )

        if last > first:
            if len(events.depths):
                state.on_chain(buffers.items[first:last])
            is_write = operation == WRITE
            for event in range(first, last):
                item = item_at(buffers, event)
                if is_event:
                    note_use(expiry, item, time)
                if is_write or not buffers.hits[event] or not is_event:
                    _begin_life(stream, expiry, origin, item, event, time)
                    if prefetches is not None:
                        note_stored(prefetches, item)
            latest = start if is_event else start - 1
            use = Use(first, admitted_end, last, time, is_write, now, request, latest)
            free = store_chain(buffers, contents, state, tier, use, free)
            now += last - first
        if is_event:
            if len(stream.is_request) == 0 or stream.is_request[start]:
                if prefetches is not None:
                    asked = request_at(buffers, stream, start, now, request)
                    free, now = prefetch_after(
                        prefetches, buffers, stream, contents, state, asked, free
                    )
                request += end - start
            occupy(buffers, start, buffers.capacity - free)
            report_progress_within(buffers.progress, start, end)
            start = end
        else:
            occupy_since(buffers, start, time, buffers.capacity - free)


@inline
def _next_time(origin: Origin, expiry: ExpiryState, time: float) -> tuple[float, bool]:
    """The time of the next turn, and whether that is the event at `time`."""
    if soonest(origin.renewals) < min(time, next_arrival(origin.fetches)):
        return soonest(origin.renewals), False
    if next_arrival(origin.fetches) <= time + expiry.slack:
        return min(next_arrival(origin.fetches), time), False
    return time, True


@inline
def _is_due(expiry: ExpiryState, item: int, alarm: float) -> bool:
    """Whether the item expires at its alarm. If not, it gets a later one."""
    if valid_until(expiry, item) <= alarm:
        return True
    watch(expiry, item)
    return False


@inline
def _look_up(
    buffers: ReplayBuffers,
    events: Events,
    contents: Contents,
    state: AllSteps,
    tier: Tier | None,
    start: int,
    item: int,
) -> tuple[int, int]:
    """Note the hits of the chain at `start`. Return its end, and that of its admitted blocks."""
    event = admitted_end = start
    is_whole, expiry = True, contents.expiry
    while True:
        state.look_ahead(upcoming_item(buffers, event))
        if len(expiry.clocks):
            prefetch_row(expiry.clocks, upcoming_item(buffers, event))
        is_there = state.holds(item)
        if len(events.is_kept) and not events.is_kept[event]:
            is_there = False
        if tier is not None and not is_there:
            is_there = tier.state.holds(item)
            tier.hits[event] = is_there and is_whole
        is_whole = is_whole and is_there
        if is_whole:
            buffers.hits[event] = True
        elif is_there:
            contents.log.causes[event] = BROKEN_CHAIN
        else:
            contents.log.causes[event] = cause_at(expiry, item, buffers.times[start])
        is_admitted = is_there or len(events.admitted) == 0 or events.admitted[event]
        admitted_end += is_admitted and admitted_end == event
        event = as_index(event + 1)
        if event >= len(events.depths) or events.depths[event] == 0:
            return event, admitted_end
        item = item_at(buffers, event)


@inline
def _apply(
    stream: EventStream,
    log: EventLog,
    expiry: ExpiryState,
    origin: Origin | None,
    item: int,
    event: int,
    operation: int,
) -> None:
    """For an event that stores nothing."""
    time = stream.times[event]
    cause = cause_at(expiry, item, time)
    if operation == DELETE:
        expiry.fates[item] = after_delete(cause)
    elif operation == PASS:
        log.causes[event], expiry.fates[item] = when_passed_by(cause), UNCACHEABLE
    elif operation == EXPIRE and is_valid(cause) and sets_lifetime(stream, event):
        _begin_life(stream, expiry, origin, item, event, time)
        expiry.fates[item] = cause
        watch(expiry, item)


@inline
def _begin_life(
    stream: EventStream,
    expiry: ExpiryState,
    origin: Origin | None,
    item: int,
    event: int,
    time: float,
) -> None:
    note_copy(expiry, item, time, lifetime_at(stream, event, math.inf))
    if origin is not None:
        plan_renewal(origin, stream, expiry, item, event, time)


@inline
def _arrive(
    buffers: ReplayBuffers,
    events: Events,
    contents: Contents,
    state: AllSteps,
    tier: Tier | None,
    origin: Origin,
    time: float,
) -> tuple[int, int, int]:
    """Take a renewal or an arrival. Return the events to store, and the end of those admitted.

    A refetch of an item that is still held is no use of it.
    """
    stream, expiry = events.stream, contents.expiry
    if soonest(origin.renewals) == time and time < next_arrival(origin.fetches):
        event = take(origin.renewals)
        if is_held(state, tier, item_at(buffers, event)):
            consider_renewal(origin, stream, contents.log, item_at(buffers, event), event, time)
        return 0, 0, 0
    event, in_background = take_arrival(origin.fetches, buffers.items)
    if event == CANCELLED:
        return 0, 0, 0
    item = item_at(buffers, event)
    is_there = is_held(state, tier, item)
    if is_there and in_background:
        _begin_life(stream, expiry, origin, item, event, time)
        watch(expiry, item)
        return 0, 0, 0
    is_admitted = is_there or in_background or len(events.admitted) == 0 or events.admitted[event]
    return event, event + 1, event + is_admitted
