"""What a policy's kernel reads its requests from, and writes its outcomes to."""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records
from cachebench.support.compiled import inline, prefetch_row
from cachebench.support.spilling import long_array

DONE, STOP = 0, 1  # The places in `Run.progress`.

_REPORT_EVERY = 2**14
_LOOKAHEAD = 16
_GAUGE = np.dtype([("used", "i8"), ("peak", "i8"), ("since", "f8"), ("area", "f8")])


class StoppedError(Exception):
    """The caller asked a running kernel to give up."""


class ReplayBuffers(NamedTuple):
    items: Items
    times: Floats
    sizes: Integers
    capacity: int
    first_scored: int
    hits: Flags
    gauge: Records
    progress: Integers


def make_buffers(run: Run) -> ReplayBuffers:
    return buffers_for(run, run.trace.item, run.trace.time, run.sizes, run.first_scored)


def buffers_for(
    run: Run, items: Items, times: Floats, sizes: Integers, first_scored: int
) -> ReplayBuffers:
    """Blank buffers for other events than the run's requests."""
    gauge = np.zeros(1, _GAUGE)
    gauge["since"] = times[first_scored]
    hits = long_array(len(items), np.bool_)
    return ReplayBuffers(items, times, sizes, run.capacity, first_scored, hits, gauge, run.progress)


def outcome_of(buffers: ReplayBuffers, prefetches: int | None = 0) -> Outcome:
    """The outcome that a kernel left in `buffers`."""
    used, peak, since, area = buffers.gauge[0].item()
    end = float(buffers.times[-1])
    duration = end - float(buffers.times[buffers.first_scored])
    peak = max(peak, used)
    mean = min((area + used * (end - since)) / duration, float(peak)) if duration > 0 else None
    return Outcome(buffers.hits, prefetches, mean, peak)


@inline
def as_index(number: int) -> int:
    """A number below 2^32 as an int64 that the compiler knows not to be negative.

    That drops numba's test for a negative index, and compiles each helper for one type only.
    """
    return int(number) & 0xFFFFFFFF


@inline
def item_at(buffers: ReplayBuffers, now: int) -> int:
    return as_index(buffers.items[now])


@inline
def upcoming_item(buffers: ReplayBuffers, now: int) -> int:
    """The item of a request shortly after `now`. It may only guide the processor's prefetching."""
    return item_at(buffers, min(now + _LOOKAHEAD, len(buffers.items) - 1))


@inline
def size_of(sizes: Integers, item: int) -> int:
    return sizes[item] if len(sizes) else 1


@inline
def cost_of(costs: Floats, item: int) -> float:
    return costs[item] if len(costs) else 1.0


@inline
def fits(buffers: ReplayBuffers, item: int) -> bool:
    """An item larger than the cache is never stored, and evicts nothing."""
    return size_of(buffers.sizes, item) <= buffers.capacity


@inline
def look_ahead(buffers: ReplayBuffers, now: int, state: Records) -> None:
    """Start loading the row of `state` that a request shortly after `now` will need."""
    prefetch_row(state, upcoming_item(buffers, now))


@inline
def look_ahead_in(items: Items, now: int, state: Records) -> None:
    """`look_ahead`, for a pass over the requests that has no buffers."""
    prefetch_row(state, items[min(now + _LOOKAHEAD, len(items) - 1)])


@inline
def record(buffers: ReplayBuffers, now: int, hit: bool, used: int) -> None:
    """Note whether request `now` hit, and the room in use once it has been served."""
    buffers.hits[now] = hit
    occupy(buffers, now, used)
    report_progress(buffers.progress, now)


@inline
def occupy(buffers: ReplayBuffers, now: int, used: int) -> None:
    """Note the room in use from request `now` on."""
    gauge = buffers.gauge[0]
    if used != gauge["used"]:
        if now >= buffers.first_scored:
            gauge["area"] += gauge["used"] * (buffers.times[now] - gauge["since"])
            gauge["since"] = buffers.times[now]
            gauge["peak"] = max(gauge["peak"], gauge["used"])
        gauge["used"] = used


@inline
def occupy_since(buffers: ReplayBuffers, now: int, time: float, used: int) -> None:
    """Note the room in use from `time` on, which lies before request `now` and after the last."""
    gauge = buffers.gauge[0]
    if now >= buffers.first_scored and time >= gauge["since"]:
        gauge["area"] += gauge["used"] * (time - gauge["since"])
        gauge["since"], gauge["peak"] = time, max(gauge["peak"], gauge["used"])
    gauge["used"] = used


@inline
def report_progress(progress: Integers, now: int) -> None:
    """Every so many requests, tell the caller how far we are, and stop if it has asked."""
    if now & (_REPORT_EVERY - 1) == 0:
        progress[DONE] = now
        if progress[STOP]:
            raise StoppedError


@inline
def report_progress_within(progress: Integers, start: int, end: int) -> None:
    """`report_progress` for all the requests from `start` up to `end`."""
    due = (end - 1) & -_REPORT_EVERY
    if due >= start:
        report_progress(progress, due)
