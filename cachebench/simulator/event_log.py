"""What became of each event beyond a hit or a miss, for the general loop and for the servers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import ReplayBuffers, outcome_of
from cachebench.simulator.events import EventStream
from cachebench.simulator.policy import REFETCH, STAY, Answer, Outcome, Run
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline
from cachebench.support.spilling import long_array
from cachebench.trace.events import Codes

STALE, WAITED, REVALIDATED = int(Answer.STALE), int(Answer.WAITED), int(Answer.REVALIDATED)

_COUNTS = np.dtype([("refetches", "i8"), ("stays", "i8")])


class EventLog(NamedTuple):
    causes: Codes
    """For each event, the `Cause` of its miss."""
    answers: Codes
    """For each event, an `Answer`. Empty if all are plain."""
    refetches: Records
    stays: Records
    """Empty unless the run asks for them. Each names its event where `STAY` has a request."""
    open_stays: Integers
    """For each held item, its place in `stays`."""
    counts: Records


def make_log(run: Run, stream: EventStream, items: int, most_refetches: int | None) -> EventLog:
    """With None for `most_refetches`, every answer is plain."""
    events = len(stream.items)
    stays = run.logs_stays * (events + items + (most_refetches or 0))
    return EventLog(
        long_array(events, np.uint8),
        long_array(0 if most_refetches is None else events, np.uint8),
        long_array(most_refetches or 0, REFETCH),
        long_array(stays, STAY),
        np.zeros(items * run.logs_stays, np.int64),
        np.zeros(1, _COUNTS),
    )


def logged_outcome(run: Run, stream: EventStream, buffers: ReplayBuffers, log: EventLog) -> Outcome:
    """The outcome for the requests alone."""
    refetched, stayed = log.counts[0].item()
    is_whole = refetched <= len(log.refetches)
    refetches, stays = log.refetches[:refetched], log.stays[:stayed]
    if run.logs_stays:
        stays["request"] = stream.requests_before(stays["request"])
        stays["item"] = stream.owners_of(stays["item"])
    refetches["item"] = stream.owners_of(refetches["item"])
    unscored = int(np.searchsorted(refetches["time"], buffers.times[buffers.first_scored]))
    return replace(
        outcome_of(buffers, refetched - unscored),
        hits=stream.of_requests(buffers.hits),
        causes=stream.of_requests(log.causes),
        answers=stream.of_requests(log.answers) if len(log.answers) else None,
        refetches=refetches if is_whole else None,
        stays=stays if run.logs_stays else None,
    )


@inline
def log_refetch(log: EventLog, time: float, item: int, size: int) -> None:
    """A trip to the origin that is no request's miss. They are logged in order of time."""
    place = log.counts[0]["refetches"]
    log.counts[0]["refetches"] += 1
    if place < len(log.refetches):
        refetch = log.refetches[place]
        refetch["time"], refetch["item"], refetch["bytes"] = time, item, size


@inline
def log_entry(log: EventLog, item: int, event: int, time: float, room: int) -> None:
    """`event` brought an item into the cache."""
    place = log.counts[0]["stays"]
    if place < len(log.stays):
        stay = log.stays[place]
        stay["item"], stay["request"], stay["room"] = item, event, room
        stay["entered"], stay["left"] = time, math.inf
        log.open_stays[item], log.counts[0]["stays"] = place, place + 1


@inline
def log_exit(log: EventLog, item: int, time: float, cause: int) -> None:
    if len(log.stays):
        stay = log.stays[log.open_stays[item]]
        if stay["item"] == item and stay["left"] == math.inf:
            stay["left"], stay["cause"] = time, cause
