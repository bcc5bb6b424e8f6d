"""A trace reduced to what the likelihood needs: for each item, a histogram of its gaps.

A length of time falls in a cell: one for each whole number of ticks below 16, and above that one
for each bin. Bins are eight an octave, and the last ends at the length of the log. An item's row
has three blocks of such cells: for its gaps, for the wait for its first request, and for the tail
after its last. A final cell holds the fact that it was seen at all.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.support.spilling import long_array
from cachebench.trace import Trace, number_by_first_request

BINS_AN_OCTAVE = 8
TICK_CELLS = 16

_FINEST_TICK = 2.0**-40  # Of the log's length. Below it, floats make a coarse clock of their own.
_OCTAVES_BELOW_INSTANT = 6
_CROWD = 100  # Items. With fewer, the time between requests is much of an item's own gap.
_FEW_TICKS = 256
_LOOKAHEAD = 16
_BUSIEST, _FULL_WEIGHT = 100, 64  # Items, and requests.

Cells = NDArray[np.int16]


@dataclass(frozen=True)
class Resolution:
    """How finely a trace tells time."""

    tick: float
    window: float
    """The length of the log, to the end of its last tick."""
    counts_requests: bool
    """Whether time is the request's number, so that no gap can be shorter than one tick."""
    instant: float
    """Gaps shorter than this are not told apart. It is about the time between requests.

    No cache drops an item so soon. Left in, the microseconds between a request and its duplicate
    would be the sharpest feature of the gaps, and would set each item's rate.
    """

    @classmethod
    def of(cls, trace: Trace) -> "Resolution":
        tick = max(trace.tick if trace.has_clock else 1.0, trace.duration * _FINEST_TICK)
        instant = trace.duration / trace.requests * min(trace.items / _CROWD, 1)
        ticks = max(round(instant / tick), 1) - 0.5 if tick else 0
        return cls(tick, trace.duration + tick, not trace.has_clock, ticks * tick)

    @property
    def bins(self) -> int:
        octaves = math.ceil(math.log2(self.window / self.instant))
        return BINS_AN_OCTAVE * (octaves + _OCTAVES_BELOW_INSTANT)

    @property
    def block(self) -> int:
        """The cells for one kind of observation."""
        return TICK_CELLS + self.bins

    @property
    def cells(self) -> int:
        return 3 * self.block + 1

    def silence_cell(self, length: Floats) -> Integers:
        ticks = np.round(length / self.tick)
        octaves = np.log2((ticks + 0.5) * self.tick / self.window)
        bins = np.clip(self.bins + octaves * BINS_AN_OCTAVE, 0, self.bins - 1)
        return np.where(ticks < TICK_CELLS, ticks, TICK_CELLS + bins).astype(np.int64)

    @cached_property
    def overlap(self) -> Floats:
        """For each tick cell, the share of that tick that lies in each bin."""
        ends = self.window / self.tick * 2 ** (np.arange(1 - self.bins, 1) / BINS_AN_OCTAVE)
        covered = np.clip(ends - np.arange(TICK_CELLS)[:, None], 0, 1)
        return np.diff(covered, prepend=0)

    @cached_property
    def blur(self) -> Floats:
        """For each tick cell and each bin, the chance that a gap in the bin is logged as the cell.

        A clock rounds both ends of a gap down, so a gap of 2.3 ticks shows as 2 or, three times in
        ten, as 3. Counting requests rounds it up, which makes Poisson gaps geometric.
        """
        within = (np.arange(self.bins)[:, None] + np.linspace(1, 31, 16) / 32) - self.bins
        ticks = self.window / self.tick * 2 ** (within / BINS_AN_OCTAVE)
        shown = np.arange(TICK_CELLS)[:, None, None]
        distinct = round(self.instant / self.tick + 0.5)
        ticks = np.ceil(ticks) if self.counts_requests else ticks
        chance = np.maximum(1 - np.abs(ticks - shown), 0) * (shown >= distinct)
        chance[0] = np.clip(distinct - ticks, 0, 1)
        return np.asarray(chance.mean(axis=2))


@dataclass(frozen=True, eq=False)
class GapHistograms:
    """The histograms of some items, as a sparse matrix."""

    item: Integers
    requests: Integers
    weight: Floats
    """How many items of the trace each row counts for."""
    start: Integers
    cell: Cells
    count: Floats

    def __len__(self) -> int:
        return len(self.item)

    @property
    def gaps(self) -> float:
        return float(self.weight @ (self.requests - 1))

    @property
    def thinning(self) -> float:
        """The factor by which the weights raise the variance of a sum over the gaps."""
        return float(self.weight**2 @ (self.requests - 1)) / self.gaps if self.gaps else 1.0


class GapTally:
    """Every item's observations, grouped by item."""

    def __init__(self, trace: Trace, clock: Resolution) -> None:
        self.clock = clock
        self.requests = trace.counts
        self._end = np.cumsum(self.requests - 1)
        self._gaps = long_array(trace.requests - trace.items, np.int16)
        # Side by side, so that a request touches one cache line: its item's last request, and
        # where that item's next gap goes.
        state = np.stack([np.full(trace.items, -1), self._end - (self.requests - 1)], axis=1)
        first = np.empty(trace.items, np.int64)
        shortfall = clock.tick / 2 if clock.counts_requests else 0.0
        ruler = (clock.tick, clock.instant, clock.window, shortfall, clock.bins)
        _file_gaps(trace.time, trace.item, ruler, state, first, self._gaps)
        wait = clock.silence_cell(trace.time[first] - trace.time[0])
        tail = clock.silence_cell(trace.time[-1] - trace.time[state[:, 0]])
        self._silences = np.stack([clock.block + wait, 2 * clock.block + tail], 1, dtype=np.int16)

    def sample(self, size: int) -> GapHistograms:
        """About `size` items, each with a chance in proportion to its requests, or all of them."""
        items = len(self.requests)
        item, chance = np.arange(items), np.ones(items)
        if items > size:
            chance = np.minimum(self.requests / _sure_count(self.requests, size), 1)
            item = np.flatnonzero(np.random.default_rng(0).random(items) < chance)
        weight = np.minimum(self._weight_limit / self.requests[item], 1)
        return self._rows(item, weight / chance[item])

    @cached_property
    def _weight_limit(self) -> int:
        """The requests beyond which an item has no more weight in the shape.

        The busiest few are in every cache whatever their shape. Left alone, they would impose it on
        all the items whose fate is in question.
        """
        rank = max(len(self.requests) - _BUSIEST, 0)
        return max(int(np.partition(self.requests, rank)[rank]), _FULL_WEIGHT)

    def histograms(self, item: Integers) -> GapHistograms:
        """Those of these items, each counting once."""
        return self._rows(item, np.ones(len(item)))

    def _rows(self, item: Integers, weight: Floats) -> GapHistograms:
        requests, cells = self.requests[item], self.clock.cells
        entries = int(np.minimum(requests + 2, cells).sum())
        start = np.zeros(len(item) + 1, np.int64)
        cell, count = np.empty(entries, np.int16), np.empty(entries)
        sources = (self._gaps, self._end[item], requests, self._silences[item])
        _count_cells(*sources, np.full(cells, -1), start, cell, count)
        return GapHistograms(item, requests, weight, start, cell, count)


def whole_ticks(trace: Trace) -> Trace:
    """The trace less its first and last ticks, if it covers only part of them and they are few.

    The part that was not logged would pass for a silence of every item at once.
    """
    if not 2 * trace.tick < trace.duration < _FEW_TICKS * trace.tick:
        return trace
    starts = np.searchsorted(trace.time, np.unique(trace.time))
    sizes = np.diff(starts, append=trace.requests)
    least = np.median(sizes) - 3 * np.sqrt(np.median(sizes))
    first = starts[1] if sizes[0] < least else 0
    end = starts[-1] if sizes[-1] < least else trace.requests
    if end - first == trace.requests:
        return trace
    item, kept = number_by_first_request(trace.item[first:end].copy(), trace.items)
    return Trace(trace.time[first:end], item, trace.keys.gather(kept), has_clock=trace.has_clock)


def _sure_count(requests: Integers, size: int) -> float:
    """The count from which an item is sure to be in a sample that is expected to hold `size`."""
    count, items = np.unique(requests, return_counts=True)
    below = np.cumsum(count * items) - count * items
    at_least = np.cumsum(items[::-1])[::-1]
    fits = np.flatnonzero(below / count + at_least < size)
    if len(fits) == 0:
        return float(requests.sum() / size)
    return float(below[fits[0]] / (size - at_least[fits[0]]))


@kernel
def _file_gaps(
    time: Floats,
    item: Items,
    ruler: tuple[float, float, float, float, int],
    state: Integers,
    first: Integers,
    gaps: Cells,
) -> None:
    tick, instant, window, shortfall, bins = ruler
    for now in range(len(item)):
        prefetch_row(state, item[min(now + 2 * _LOOKAHEAD, len(item) - 1)])
        soon = state[item[min(now + _LOOKAHEAD, len(item) - 1)]]
        prefetch_row(time, soon[0])
        prefetch_row(gaps, soon[1])
        last, place = state[item[now], 0], state[item[now], 1]
        state[item[now], 0] = now
        if last < 0:
            first[item[now]] = now
            continue
        gap = time[now] - time[last]
        if gap < instant:
            gaps[place] = 0
        elif gap < (TICK_CELLS - 0.5) * tick:
            gaps[place] = int(gap / tick + 0.5)
        else:
            octaves = math.log2((gap - shortfall) / window)
            gaps[place] = TICK_CELLS + min(int(bins + octaves * BINS_AN_OCTAVE), bins - 1)
        state[item[now], 1] = place + 1


@kernel
def _count_cells(
    gaps: Cells,
    end: Integers,
    requests: Integers,
    silences: Cells,
    place_of: Integers,
    start: Integers,
    cell: Cells,
    count: Floats,
) -> None:
    for row in range(len(end)):
        used = start[row]
        for gap in range(end[row] - requests[row] + 1, end[row]):
            used = _count(gaps[gap], start[row], used, place_of, cell, count)
        for silence in silences[row]:
            used = _count(silence, start[row], used, place_of, cell, count)
        start[row + 1] = _count(len(place_of) - 1, start[row], used, place_of, cell, count)


@inline
def _count(seen: int, start: int, used: int, place_of: Integers, cell: Cells, count: Floats) -> int:
    if place_of[seen] >= start:
        count[place_of[seen]] += 1
        return used
    place_of[seen], cell[used], count[used] = used, seen, 1
    return used + 1
