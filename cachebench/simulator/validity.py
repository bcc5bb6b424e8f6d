"""Expiry and writes for the policies that have a pass of their own."""

from dataclasses import dataclass, replace

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.events import DELETE, EXPIRE, WRITE, operation_at, stream_of
from cachebench.simulator.expiry import (
    EVICTED,
    ExpiryState,
    cause_of,
    make_expiry,
    note_delete,
    note_new_ttl,
    note_use,
    valid_until,
)
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Flags, Floats, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.spilling import long_array
from cachebench.trace.events import Codes


@dataclass(frozen=True, eq=False)
class Validity:
    """An entry for each request."""

    hits: Flags
    causes: Codes
    """The `Cause` of a miss, or `EVICTED` where the item is valid."""
    until: Floats
    """When the item expires after this request, unless it is used, written or deleted before."""


def validity_of(run: Run, is_held: Flags | None = None) -> Validity:
    """What expiry and writes leave of the hits `is_held`; by default, of an unlimited cache's.

    A time to live counts from the cache's own last miss, so a miss for lack of room can put off
    one for age. With one time to live for all, no cache has fewer misses than an unlimited one.
    """
    stream = stream_of(run.trace, run.setup)
    events = len(stream.items)
    held = frozen([] if is_held is None else stream.for_events(is_held), np.bool_)
    out = long_array(events, np.bool_), long_array(events, np.uint8), long_array(events, np.float64)
    expiry = make_expiry(stream, run.setup)
    _judge(stream.items, stream.times, stream.operations, expiry, held, *out)
    return Validity(*map(stream.of_requests, out))


def without_stale_hits(run: Run, outcome: Outcome) -> Outcome:
    """The outcome of a pass that knows of no expiry or writes, once they are applied to it."""
    valid, others = validity_of(run, outcome.hits), outcome.cross_validated_hits
    if others is not None:
        others = validity_of(run, others).hits
    return replace(outcome, hits=valid.hits, causes=valid.causes, cross_validated_hits=others)


@kernel
def _judge(
    items: Items,
    times: Floats,
    operations: Codes,
    expiry: ExpiryState,
    is_held: Flags,
    hits: Flags,
    causes: Codes,
    until: Floats,
) -> None:
    for event in range(len(items)):
        item, time = as_index(items[event]), times[event]
        operation = operation_at(operations, event)
        causes[event] = cause_of(expiry, item, time)
        hits[event] = causes[event] == EVICTED and (len(is_held) == 0 or is_held[event])
        if operation == DELETE:
            note_delete(expiry, item, time)
        elif operation == EXPIRE:
            note_new_ttl(expiry, item, event, time)
        else:
            note_use(expiry, item, event, time, operation == WRITE or not hits[event])
        until[event] = time if operation == DELETE else valid_until(expiry, item)
