"""A trace regrouped item by item, and the occupancy that windows of age would have on it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cachebench.simulator.buffers import report_progress
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel, prefetch_row
from cachebench.support.memo import Memo
from cachebench.support.spilling import long_array
from cachebench.theory.catalogue import Catalogue
from cachebench.theory.windows import END, START, merged
from cachebench.trace import Trace

_LOOKAHEAD = 16


class Timelines(NamedTuple):
    """Item i is requested at `times[bounds[i] : bounds[i + 1]]`."""

    bounds: Integers
    times: Floats
    start: float
    end: float


def timelines_of(trace: Trace, shared: Memo) -> Timelines:
    """Made once for all the policies and capacities that replay `trace`."""

    def regroup() -> Timelines:
        bounds = frozen(np.concatenate([[0], np.cumsum(trace.counts)]), np.int64)
        clock, times = trace.spread_time, long_array(trace.requests, np.float64)
        _group(trace.item, clock, bounds.copy(), times)
        return Timelines(bounds, frozen(times, np.float64), float(clock[0]), float(clock[-1]))

    return shared.get(("timelines", trace), regroup)


def in_request_order(trace: Trace, timelines: Timelines, grouped: Flags) -> Flags:
    """Flags that follow the timelines, put back in the order of the trace."""
    flags = long_array(trace.requests, np.bool_)
    _ungroup(trace.item, grouped, timelines.bounds.copy(), flags)
    return flags


@dataclass(frozen=True)
class TraceMeter:
    """The mean occupancy over the whole of `timelines`, which must last some time."""

    timelines: Timelines
    catalogue: Catalogue
    progress: Integers
    tick: float = 0.0
    """Ages below this many seconds count as 0."""
    width: ClassVar[float] = 1e-4
    slack: ClassVar[float] = 1e-4

    def total(self, windows: Floats) -> float:
        report_progress(self.progress, 0)
        catalogue, everything = self.catalogue, np.arange(len(self.catalogue.group))
        held = occupancies(
            self.timelines, windows, catalogue.group, everything, catalogue.rate, self.tick
        )
        return float((held * catalogue.memory).sum())

    def each(self, windows: Floats, row: Items, items: Integers) -> Floats:
        held = occupancies(self.timelines, windows, row, items, self.catalogue.rate, self.tick)
        return held * self.catalogue.memory[items]


def occupancies(
    timelines: Timelines,
    windows: Floats,
    row: Items,
    items: Integers,
    rate: Floats,
    tick: float = 0.0,
) -> Floats:
    """The share of the time that each of `items` is in memory, with its `row` of `windows`."""
    held = np.empty(len(items))
    row, rate = frozen(row, np.int32), frozen(rate, np.float64)
    _hold(timelines, merged(windows), row, items, rate, float(tick), held)
    return held


@kernel
def _hold(
    timelines: Timelines,
    windows: Floats,
    row: Items,
    items: Integers,
    rate: Floats,
    tick: float,
    held: Floats,
) -> None:
    times, per_second = timelines.times, 1 / (timelines.end - timelines.start)
    for place in range(len(items)):
        item, seconds = items[place], 0.0
        first, last = timelines.bounds[item], timelines.bounds[item + 1] - 1
        for window in range(windows.shape[1]):
            start, end = windows[row[place], window, START], windows[row[place], window, END]
            if start == np.inf:
                break
            if start == 0 and end == np.inf:
                seconds = timelines.end - times[first]
                break
            start, end = start / rate[item], end / rate[item]
            start, end = start if start >= tick else 0.0, end if end >= tick else 0.0
            for now in range(first, last):
                seconds += max(min(times[now + 1] - times[now], end) - start, 0.0)
            seconds += max(min(timelines.end - times[last], end) - start, 0.0)
        held[place] = seconds * per_second


@kernel
def _group(items: Items, clock: Floats, cursor: Integers, times: Floats) -> None:
    last = len(items) - 1
    for now in range(len(items)):
        prefetch_row(cursor, items[min(now + 2 * _LOOKAHEAD, last)])
        prefetch_row(times, cursor[items[min(now + _LOOKAHEAD, last)]])
        times[cursor[items[now]]] = clock[now]
        cursor[items[now]] += 1


@kernel
def _ungroup(items: Items, grouped: Flags, cursor: Integers, flags: Flags) -> None:
    last = len(items) - 1
    for now in range(len(items)):
        prefetch_row(cursor, items[min(now + 2 * _LOOKAHEAD, last)])
        prefetch_row(grouped, cursor[items[min(now + _LOOKAHEAD, last)]])
        flags[now] = grouped[cursor[items[now]]]
        cursor[items[now]] += 1
