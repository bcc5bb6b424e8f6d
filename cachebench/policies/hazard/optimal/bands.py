"""The quick way to judge a block: guess a band that holds the threshold, and prove it.

A request that scores above the band hits, and one below it misses. The few within it are ranked
against the few spans that are in the band at their instants. Each span's times of entering and
leaving the band come from a table of ages, with no search. They are rounded outward, and they also
give the proof: throughout the block, what is surely above the band's bottom fills the cache, and
what may be above its top does not. If that fails, or the band is crowded, nothing is decided.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.optimal.spans import Block, Scale, score_at, score_of
from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Flags, Floats, Integers, Items, Record, Records
from cachebench.support.compiled import float_bits, inline, kernel, prefetch_row
from cachebench.theory.rules import PriorityCurve
from cachebench.traffic.models.families.table import HazardTable, hazard_at

# A *grade* is a score less its last bits: there are 1024 to an octave.
GRADE_BITS = 42
_FARTHEST = 2**13  # That the threshold may move in one block.
_FIRST_LEVEL, _LEVELS = (1023 - 32) << 10, 64 << 10
_SAFETY = 1e-6  # Relative. It is far above the rounding of a score, and far below a grade.
PIECE = 16  # The proof takes so many requests at a time, and a block is whole pieces.
_TRIES = 3
_MOST_PAIRS_A_REQUEST = 100

_BATCH, _LOOKAHEAD = 512, 8

# One window of one span. It may be over the band's bottom from the doubt `enters` to `leaves`, and
# is surely over its top from `passes` to `returns`. In pieces, it is surely `held`, and may be
# `high`.
_DOUBTS, _PIECES = "enters passes returns leaves", "held_from held_to high_from high_to"
_VISIT = np.dtype([(name, "i4") for name in f"span window {_DOUBTS} {_PIECES}".split()])
_CANDIDATE = np.dtype([("span", "i4"), ("first", "i4"), ("end", "i4")])


class _Buffers(NamedTuple):
    ages: Floats
    """By level and window: the first and the last age at which the hazard exceeds the level."""
    request_at: Floats
    """By cell of time: the first request in it or after it."""
    doubt_at: Items
    """By request: how many requests before it are within the band."""
    doubts: Records
    instants: Floats
    charges: Integers
    """By doubt: the change in the room taken by spans that are surely above the band."""
    over_bottom: Integers
    over_top: Integers
    """By piece: the change in the room surely above the bottom, and possibly above the top."""
    visits: Records
    candidates: Records


class _Life(NamedTuple):
    """Of a span, as plain numbers."""

    born: float
    gap: float
    level_a_score: float
    first: float
    end: float


class _Grid(NamedTuple):
    start: float
    cells_a_second: float
    cells: int
    rounding: float
    """Of a time."""


class Bands:
    """Follows the threshold from one block to the next."""

    def __init__(self, scale: Scale, doubts: Records, typical_score: float) -> None:
        longest, pieces = len(doubts), len(doubts) // PIECE + 2
        self._scale = scale
        ages = _tabulate_ages(scale.table)
        self._buffers = _Buffers(
            ages,
            np.empty(longest // PIECE + 8),
            np.empty(longest + 1, np.int32),
            np.empty_like(doubts),
            np.empty(longest),
            np.empty(longest + 1, np.int64),
            np.empty(pieces, np.int64),
            np.empty(pieces, np.int64),
            np.empty(max(_BATCH, ages.shape[1]), _VISIT),
            np.empty(4 * longest + 2 * _BATCH, _CANDIDATE),
        )
        self.grade = int(np.float64(typical_score).view(np.int64)) >> GRADE_BITS
        """The threshold's, at the end of the last block."""
        self._margin, self._reach = 4.0, _FARTHEST

    def limits(self) -> tuple[int, int]:
        """The scores between which the next band must lie. Its block needs no span outside them."""
        return max(
            self.grade - self._reach, 0
        ) << GRADE_BITS, self.grade + self._reach << GRADE_BITS

    def judge(self, block: Block, hits: Flags) -> float | None:
        """Fill in `hits` and return the comparisons made for each request, or return None."""
        floor, ceiling = (limit >> GRADE_BITS for limit in self.limits())
        before, self.grade = self.grade, self._grade_at_end(block)
        self._reach = _FARTHEST
        for _ in range(_TRIES):
            bottom = min(before, self.grade) - round(self._margin)
            top = max(before, self.grade) + round(self._margin) + 1
            if not floor < bottom < top < ceiling:
                return None
            ends = (np.array([bottom, top]) << GRADE_BITS).view(np.float64)
            doubts, candidates, pairs = _sift(self._buffers, block, ends[0], ends[1], hits)
            if pairs > _MOST_PAIRS_A_REQUEST * len(hits) or candidates < 0:
                return None
            if self._is_proven(block):
                _compare(self._scale, self._buffers, block.spans, doubts, candidates, hits)
                self._margin = max(0.98 * self._margin, 4)
                self._reach = min(3 * (top - bottom) + 16, _FARTHEST)
                return pairs / len(hits)
            self._margin *= 2
        self._margin /= 2 ** (_TRIES - 1)
        return None

    def _grade_at_end(self, block: Block) -> int:
        room, least = np.zeros(2 * self._reach + 1, np.int64), self.grade - self._reach
        _count_grades(self._scale, block, least, room)
        above = int(np.searchsorted(np.cumsum(room[::-1]), block.room))
        return least + len(room) - 1 - above if above < len(room) else least

    def _is_proven(self, block: Block) -> bool:
        pieces = slice(len(block.times) // PIECE)
        least, most = (
            np.cumsum(room[pieces]) for room in (self._buffers.over_bottom, self._buffers.over_top)
        )
        return bool(least.min() >= block.room > most.max())


def _tabulate_ages(table: HazardTable) -> Floats:
    """The first and last rows stand for every level below and above the others."""
    levels = ((_FIRST_LEVEL + np.arange(_LEVELS)) << GRADE_BITS).view(np.float64)
    levels[[0, -1]] = 0, 1e300
    return np.ascontiguousarray(PriorityCurve(table.hazard).windows(levels * (1 + _SAFETY / 2)))


@kernel
def _count_grades(scale: Scale, block: Block, least: int, room: Integers) -> None:
    last = len(block.times) - 1
    for index in range(len(block.spans)):
        span = block.spans[index]
        if span["last"] == last:
            grade = (score_at(scale, span, block.times[last]) >> GRADE_BITS) - least
            room[as_index(min(max(grade, 0), len(room) - 1))] += span["size"]


@kernel
def _sift(
    buffers: _Buffers, block: Block, bottom: float, top: float, hits: Flags
) -> tuple[int, int, int]:
    """Count the doubts, the candidates (-1 if they overflow), and the pairs of the two."""
    times, requests = block.times, len(block.times)
    doubts = _list_doubts(buffers, block, float_bits(bottom), float_bits(top), hits)
    grid = _lay_grid(buffers.request_at, times)
    for piece in range(requests // PIECE + 2):
        buffers.over_bottom[piece] = buffers.over_top[piece] = 0
    candidates = pairs = 0
    batch = max(len(buffers.visits) // buffers.ages.shape[1], 1)
    for start in range(0, len(block.spans), batch):
        # In three short loops, each step is quick to start before the last has ended.
        visits = _find_visits(buffers, grid, block.spans, start, batch, bottom)
        _time_visits(buffers, grid, block.spans, visits, bottom, top)
        if candidates + 2 * visits > len(buffers.candidates):
            return doubts, -1, pairs
        for index in range(visits):
            visit = buffers.visits[index]
            span, size = visit["span"], block.spans[as_index(visit["span"])]["size"]
            _add(buffers.over_bottom, visit["held_from"], visit["held_to"], size)
            _add(buffers.over_top, visit["high_from"], visit["high_to"], size)
            _add(buffers.charges, visit["passes"], visit["returns"], size)
            rise, fall = (visit["enters"], visit["passes"]), (visit["returns"], visit["leaves"])
            candidates += _note(buffers.candidates[as_index(candidates)], span, rise[0], rise[1])
            candidates += _note(buffers.candidates[as_index(candidates)], span, fall[0], fall[1])
            pairs += rise[1] - rise[0] + fall[1] - fall[0]
    return doubts, candidates, pairs


@inline
def _find_visits(
    buffers: _Buffers, grid: _Grid, spans: Records, start: int, batch: int, bottom: float
) -> int:
    """List the stays over the band's bottom that a batch of spans may have, and count them."""
    visits = 0
    for index in range(start, min(start + batch, len(spans))):
        life, done = _life(spans[as_index(index)]), 0.0
        for window in range(buffers.ages.shape[1]):
            first, end = _stay(buffers, grid, life, bottom, window, 0)
            first, done = _later(first, done), _later(end, done) if first < end else done
            visit = buffers.visits[as_index(visits)]
            visit["span"], visit["window"] = index, window
            visit["enters"], visit["leaves"] = int(first), int(end)
            visits += first < end
    return visits


@inline
def _time_visits(
    buffers: _Buffers, grid: _Grid, spans: Records, visits: int, bottom: float, top: float
) -> None:
    for index in range(visits):
        visit = buffers.visits[index]
        life, window = _life(spans[as_index(visit["span"])]), as_index(visit["window"])
        first, end = _stay(buffers, grid, life, bottom, window, 1)
        first += PIECE - 1
        visit["held_from"], visit["held_to"] = _piece(first), _piece(_later(end, first))
        first, end = _stay(buffers, grid, life, top, window, 0)
        visit["high_from"], visit["high_to"] = _piece(first), _piece(_later(end + PIECE - 1, first))
        enters, leaves = float(visit["enters"]), float(visit["leaves"])
        first, end = _stay(buffers, grid, life, top, window, 1)
        first = _earlier(_later(first, enters), leaves)
        end = _earlier(_later(end, first), leaves)
        visit["enters"], visit["leaves"] = _in_doubts(buffers.doubt_at, enters, leaves)
        visit["passes"], visit["returns"] = _in_doubts(buffers.doubt_at, first, end)


@inline
def _life(span: Record) -> _Life:
    return _Life(
        span["born"], 1 / span["rate"], 1 / span["worth"], span["first"] + 0.0, span["last"] + 1.0
    )


@inline
def _list_doubts(buffers: _Buffers, block: Block, bottom: int, top: int, hits: Flags) -> int:
    """Decide the requests that are outside the band, and list the others."""
    count = request = 0
    for index in range(len(block.doubts)):
        doubt = block.doubts[index]
        hits[doubt["request"]] = doubt["score"] >= top
        if (doubt["score"] >= bottom) & (doubt["score"] < top):
            while request <= doubt["request"]:
                buffers.doubt_at[request] = count
                request += 1
            to = buffers.doubts[count]
            to["request"], to["score"], to["room"] = doubt["request"], doubt["score"], block.room
            buffers.instants[count], buffers.charges[count] = block.times[doubt["request"]], 0
            count += 1
    for rest in range(request, len(block.times) + 1):
        buffers.doubt_at[rest] = count
    return count


@inline
def _lay_grid(request_at: Floats, times: Floats) -> _Grid:
    cells, length = len(times) // PIECE + 1, times[len(times) - 1] - times[0]
    rounding = 1e-15 * max(abs(times[0]), abs(times[0] + length)) + 1e-300
    grid = _Grid(times[0], cells / max(length, 1e-290), cells + 2, rounding)
    cell = 0
    for request in range(len(times)):
        while cell <= _cell(grid, times[request]):
            request_at[cell] = request
            cell += 1
    for rest in range(cell, grid.cells + 2):
        request_at[rest] = len(times)
    return grid


@inline
def _cell(grid: _Grid, time: float) -> int:
    """Cell 0 is before the block, and the last cell after it."""
    way = (time - grid.start) * grid.cells_a_second + 1
    return as_index(int(_earlier(_later(way, 0.0), float(grid.cells))))


@inline
def _stay(
    buffers: _Buffers, grid: _Grid, life: _Life, score: float, window: int, surely: int
) -> tuple[float, float]:
    """From which request until which a span may be over `score`, or `surely` is."""
    inward = 2 * surely - 1
    level = score * (1 + inward * _SAFETY) * life.level_a_score
    grade = (float_bits(level) >> GRADE_BITS) + surely - _FIRST_LEVEL
    row = as_index(min(max(grade, surely), _LEVELS - 2 + surely))
    youngest, oldest = buffers.ages[row, window, 0], buffers.ages[row, window, 1]
    first, end = life.first, life.end
    if youngest > 0:
        cell = _cell(grid, life.born + youngest * life.gap + inward * grid.rounding)
        first = _later(first, buffers.request_at[cell + surely])
    if oldest < np.inf:
        cell = _cell(grid, life.born + oldest * life.gap - inward * grid.rounding)
        end = _earlier(end, buffers.request_at[cell + 1 - surely])
    return first, end


@inline
def _earlier(one: float, other: float) -> float:
    """Requests are numbered in floats here, since the compiler chooses an integer by a branch."""
    return one if one < other else other


@inline
def _later(one: float, other: float) -> float:
    return one if one > other else other


@inline
def _piece(request: float) -> int:
    return as_index(int(request)) // PIECE


@inline
def _in_doubts(doubt_at: Items, first: float, end: float) -> tuple[int, int]:
    return as_index(doubt_at[as_index(int(first))]), as_index(doubt_at[as_index(int(end))])


@inline
def _add(changes: Integers, first: int, end: int, size: int) -> None:
    changes[as_index(first)] += size
    changes[as_index(end)] -= size


@inline
def _note(candidate: Record, span: int, first: int, end: int) -> bool:
    candidate["span"], candidate["first"], candidate["end"] = span, first, end
    return first < end


@kernel
def _compare(
    scale: Scale, buffers: _Buffers, spans: Records, doubts: int, candidates: int, hits: Flags
) -> None:
    for index in range(candidates):
        candidate = buffers.candidates[index]
        prefetch_row(spans, buffers.candidates[min(index + _LOOKAHEAD, candidates - 1)]["span"])
        span = spans[as_index(candidate["span"])]
        born, rate, worth = span["born"], span["rate"], span["worth"]
        size, item = span["size"], int(span["item"])
        for place in range(as_index(candidate["first"]), as_index(candidate["end"])):
            hazard = hazard_at(scale.table, rate * (buffers.instants[as_index(place)] - born))
            doubt = buffers.doubts[as_index(place)]
            # A comparison would be compiled to a branch, which goes either way at random.
            lead = np.uint64(doubt["score"]) - np.uint64(score_of(scale, hazard * worth, item))
            doubt["room"] -= size & np.int64(lead) >> 63
    taken = 0
    for place in range(doubts):
        taken += buffers.charges[place]
        hits[buffers.doubts[place]["request"]] = buffers.doubts[place]["room"] > taken
