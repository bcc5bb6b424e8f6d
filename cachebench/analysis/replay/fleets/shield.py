"""A shield: one more cache, which takes all that the nodes would fetch, in order."""

from dataclasses import dataclass, replace

import numpy as np

from cachebench.simulator.policy import REFETCH, Outcome, Run
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Integers, Records
from cachebench.trace import Trace
from cachebench.trace.events import Operation
from cachebench.trace.splitting import Part, select_requests


@dataclass(frozen=True, eq=False)
class Passed:
    """The shield's requests. One that is neither a miss nor a refetch is a write."""

    part: Part
    is_miss: Flags
    is_refetch: Flags
    has_refetches: bool
    """False if the nodes' prefetches are not known one by one, and so pass the shield by."""


def passed_on(run: Run, edge: Outcome) -> Passed | None:
    """None if nothing reaches the shield."""
    trace = run.trace
    rows = np.flatnonzero(_passes(trace, edge.hits, run.setup))
    refetches = np.zeros(0, REFETCH) if edge.refetches is None else edge.refetches
    is_known = edge.prefetches == 0 or edge.refetches is not None
    if (refetches["item"] >= trace.items).any():
        refetches, is_known = refetches[:0], False
    is_refetch, times = np.arange(len(rows) + len(refetches)) >= len(rows), None
    if len(refetches):
        times = np.append(trace.time[rows], refetches["time"])
        order = np.argsort(times, kind="stable")
        rows = np.append(rows, _latest_requests(trace, refetches))[order]
        is_refetch, times = is_refetch[order], times[order]
    if not len(rows):
        return None
    part = select_requests(trace, rows, times=times)
    return Passed(part, ~is_refetch & ~edge.hits[rows], is_refetch, is_known)


def _passes(trace: Trace, hits: Flags, setup: Setup) -> Flags:
    """The requests that a cache passes on: its misses, and any that write or delete."""
    operation = trace.details.operation
    return (
        ~hits
        if operation is None or setup.writes == "ignore"
        else ~hits | (operation != Operation.READ)
    )


def _latest_requests(trace: Trace, refetches: Records) -> Integers:
    """For each refetch, the request of its item that it resembles: the last, or else the first."""
    by_item = np.argsort(trace.item, kind="stable")
    places = trace.item[by_item].astype(np.int64) * trace.requests + by_item
    first = refetches["item"] * trace.requests
    after = np.searchsorted(places, first + np.searchsorted(trace.time, refetches["time"], "right"))
    return np.asarray(by_item[np.maximum(after - 1, np.searchsorted(places, first))])


def behind(run: Run, edge: Outcome, passed: Passed, below: Outcome) -> Outcome:
    """What reaches the origin. `below` is the shield's outcome, in the whole trace's numbers."""
    assert edge.causes is not None and below.causes is not None
    hits, causes, missed = edge.hits.copy(), edge.causes.copy(), passed.part.rows[passed.is_miss]
    hits[missed], causes[missed] = below.hits[passed.is_miss], below.causes[passed.is_miss]
    through = np.zeros(0, REFETCH)
    if passed.is_refetch.any() and edge.refetches is not None:
        through = edge.refetches[~below.hits[passed.is_refetch]]
    start = run.trace.time[run.first_scored]
    nodes = (
        int(np.count_nonzero(through["time"] >= start)) if passed.has_refetches else edge.prefetches
    )
    refetches, own, shields = None, edge.hindsight_hits, below.hindsight_hits
    if passed.has_refetches and below.refetches is not None:
        refetches = np.sort(np.append(below.refetches, through), order="time")
    return replace(
        edge,
        hits=hits,
        causes=causes,
        prefetches=None if nodes is None or below.prefetches is None else nodes + below.prefetches,
        refetches=refetches,
        warnings=tuple(dict.fromkeys((*edge.warnings, *below.warnings))),
        failure=below.failure,
        hindsight_hits=None if own is None or shields is None else own + shields,
        estimated_prefetches=None,
    )
