"""The general loop's trips to the origin: fetches that take time, stale answers and refreshes."""

import math
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import ReplayBuffers, item_at, size_of
from cachebench.simulator.event_log import STALE, WAITED, EventLog, log_refetch
from cachebench.simulator.events import EventStream, latency_at, lifetime_at
from cachebench.simulator.expiry import ExpiryState, fresh_until, note_use
from cachebench.simulator.fetches import Fetches, is_in_flight, make_fetches, start_fetch
from cachebench.simulator.forecast import Forecast, chance_of_request, make_forecast, note_request
from cachebench.simulator.setup import Setup
from cachebench.simulator.structures.schedule import Schedule, add, make_schedule
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline

_COPY = np.dtype([("lifetime", "f8"), ("renewal", "f8")])


class Origin(NamedTuple):
    fetches: Fetches
    coalesces: bool
    copies: Records
    """For each item, its copy's time to live, and when to think of renewing it."""
    tail: float
    least_chance: float
    forecast: Forecast
    """Empty unless items are renewed by their chance of a request."""
    renewals: Schedule
    """Of the events whose copies are about to expire."""


def make_origin(setup: Setup, stream: EventStream, items: int) -> Origin:
    kind, amount = (setup.refresh.kind, setup.refresh.amount) if setup.refresh else (None, 0.0)
    renews = kind == "hazard"
    return Origin(
        make_fetches(stream, items),
        setup.coalesce,
        np.zeros(items, _COPY),
        float(amount * (kind == "tail")),
        float(amount),
        make_forecast(items * renews),
        make_schedule(items * renews, 2 * len(stream.items) * renews),
    )


@inline
def foresee(origin: Origin, stream: EventStream, item: int, event: int) -> None:
    """Tell the forecast of a read, or of a write that is a request."""
    if len(origin.forecast.histories) and (len(stream.is_request) == 0 or stream.is_request[event]):
        note_request(
            origin.forecast, item, stream.times[event], lifetime_at(stream, event, math.inf)
        )


@inline
def serve_read(
    origin: Origin,
    buffers: ReplayBuffers,
    stream: EventStream,
    log: EventLog,
    expiry: ExpiryState,
    event: int,
) -> bool:
    """Start the fetch that a read needs, once it is looked up. Say if its item is at hand now."""
    item, time = item_at(buffers, event), buffers.times[event]
    if buffers.hits[event]:
        left = fresh_until(expiry, item) - time
        if left < 0:
            log.answers[event] = STALE
        is_due = left < 0 or left < origin.tail * origin.copies[item]["lifetime"]
        if is_due and not is_in_flight(origin.fetches, item):
            _refetch(origin, stream, log, item, event, time)
        return True
    if origin.coalesces and is_in_flight(origin.fetches, item):
        buffers.hits[event], log.answers[event] = True, WAITED
    elif latency_at(stream, event) > 0:
        start_fetch(origin.fetches, item, event, time + latency_at(stream, event), False)
    else:
        return True
    expiry.fates[item] = log.causes[event]  # Until it arrives, it misses for the same reason.
    note_use(expiry, item, time)
    return False


@inline
def plan_renewal(
    origin: Origin, stream: EventStream, expiry: ExpiryState, item: int, event: int, time: float
) -> None:
    """A new life began at `time`. A renewal starts so that it arrives as that life ends."""
    copy, lifetime = origin.copies[item], lifetime_at(stream, event, math.inf)
    copy["lifetime"] = lifetime if lifetime < math.inf else 0.0
    copy["renewal"] = time + lifetime - latency_at(stream, event)
    if len(origin.forecast.histories) and time < copy["renewal"] < expiry.end:
        add(origin.renewals, copy["renewal"], event)


@inline
def consider_renewal(
    origin: Origin, stream: EventStream, log: EventLog, item: int, event: int, time: float
) -> None:
    """For a held item, at a time that `plan_renewal` once set."""
    copy = origin.copies[item]
    if copy["renewal"] == time and not is_in_flight(origin.fetches, item):
        copy["renewal"] = math.inf
        if chance_of_request(origin.forecast, item, time, copy["lifetime"]) > origin.least_chance:
            _refetch(origin, stream, log, item, event, time)


@inline
def _refetch(
    origin: Origin, stream: EventStream, log: EventLog, item: int, event: int, time: float
) -> None:
    log_refetch(log, time, item, size_of(stream.bytes, item))
    start_fetch(origin.fetches, item, event, time + latency_at(stream, event), True)
