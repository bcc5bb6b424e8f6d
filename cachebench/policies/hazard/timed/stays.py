"""The replay of a schedule: which requests hit, and each stay of an item in memory."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.timed.timelines import Timelines, in_request_order, timelines_of
from cachebench.simulator.buffers import report_progress, size_of
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import inline, kernel
from cachebench.support.spilling import long_array
from cachebench.theory.schedule import Schedule
from cachebench.theory.windows import END, START, merged


class Stays(NamedTuple):
    """Unbroken stretches in memory, from the instant `since` on. Unit `sizes` are left empty."""

    since: float
    enter: Floats
    leave: Floats
    sizes: Integers


def follow(schedule: Schedule, run: Run) -> Outcome:
    """Replay `run`, whose items are those of `schedule`."""
    trace, timelines = run.trace, timelines_of(run.trace, run.shared)
    windows = merged(schedule.windows)
    # Room for a stay in every window of every gap. The pages that stay unused cost no memory.
    most = int(np.isfinite(windows[..., START]).sum(axis=1)[schedule.row] @ trace.counts)
    since = float(trace.spread_time[run.first_scored])
    sizes = np.empty(most if len(run.sizes) else 0, np.int64)
    stays = Stays(since, np.empty(most), np.empty(most), sizes)
    hits = long_array(trace.requests, np.bool_)
    row, rate = frozen(schedule.row, np.int32), frozen(schedule.rate, np.float64)
    count, prefetches, area = _follow(
        timelines, windows, row, rate, run.sizes, hits, stays, run.progress
    )
    peak = _peak(stays.enter[:count], stays.leave[:count], stays.sizes[:count])
    duration = timelines.end - since
    mean = min(area / duration, float(peak)) if duration > 0 else None
    return Outcome(in_request_order(trace, timelines, hits), prefetches, mean, peak)


@kernel
def _follow(
    timelines: Timelines,
    windows: Floats,
    row: Items,
    rate: Floats,
    sizes: Integers,
    hits: Flags,
    stays: Stays,
    progress: Integers,
) -> tuple[int, int, float]:
    times, count, prefetches, area = timelines.times, 0, 0, 0.0
    for item in range(len(row)):
        first_stay, last = count, timelines.bounds[item + 1] - 1
        size = size_of(sizes, item)
        for now in range(timelines.bounds[item], last + 1):
            report_progress(progress, now)
            following = times[now + 1] if now < last else np.inf
            gap = min(following, timelines.end) - times[now]
            for window in range(windows.shape[1]):
                start = windows[row[item], window, START] / rate[item]
                if not start <= gap:
                    break
                end = windows[row[item], window, END] / rate[item]
                if now < last:
                    hits[now + 1] = gap < end
                enter, leave = times[now] + start, min(times[now] + end, following)
                prefetches += start > 0 and enter >= stays.since
                enter = max(enter, stays.since)
                if enter < leave:
                    area += size * (min(leave, timelines.end) - enter)
                    count = _note(stays, first_stay, count, enter, leave, size)
    return count, prefetches, area


@inline
def _note(stays: Stays, first_stay: int, count: int, enter: float, leave: float, size: int) -> int:
    """Lengthen the item's last stay, or add one. Return the number of stays."""
    if count > first_stay and stays.leave[count - 1] == enter:
        stays.leave[count - 1] = leave
        return count
    stays.enter[count], stays.leave[count] = enter, leave
    if len(stays.sizes):
        stays.sizes[count] = size
    return count + 1


def _peak(enter: Floats, leave: Floats, sizes: Integers) -> int:
    """The most room in use at any instant. It sorts `enter` and `leave` in place."""
    entering, leaving = (sizes[np.argsort(at)] if len(sizes) else sizes for at in (enter, leave))
    enter.sort()
    leave.sort()
    return _sweep(enter, leave, entering, leaving)


@kernel
def _sweep(enter: Floats, leave: Floats, entering: Integers, leaving: Integers) -> int:
    used = peak = entered = left = 0
    while entered < len(enter):
        if leave[left] <= enter[entered]:
            used -= size_of(leaving, left)
            left += 1
        else:
            used += size_of(entering, entered)
            entered += 1
            peak = max(peak, used)
    return peak
