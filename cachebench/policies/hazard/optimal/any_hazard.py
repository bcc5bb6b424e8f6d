"""`optimal` for any hazard, exactly, a block of requests at a time.

spans     each item between two of its requests
bands     the quick way to judge a block, which may decline
halving   the way that always works
"""

import numpy as np

from cachebench.policies.hazard.optimal.bands import GRADE_BITS, PIECE, Bands
from cachebench.policies.hazard.optimal.halving import (
    OutOfRoomError,
    Ranking,
    blank_ranking,
    judge_by_halving,
)
from cachebench.policies.hazard.optimal.spans import (
    Block,
    Scale,
    enclose,
    peak_score,
    score_at,
    score_of,
    score_range,
)
from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    fits,
    item_at,
    make_buffers,
    outcome_of,
    record,
    size_of,
)
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Floats, Record, Records, lined_zeros
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.traffic.models.families.table import HazardTable, hazard_ends

_LEEWAY = 2**50  # As a score, a quarter of an octave.
_NEVER = -1
_BATCH, _LOOKAHEAD = 1024, 48
_FEWEST_ITEMS_FOR_BANDS = 2**14  # With fewer, a block is too short to be worth a call from Python.
_MOST_TURNS_FOR_BANDS = 8  # Of the hazard. Each hump adds to the work for every span.
_FEW_PAIRS, _MANY_PAIRS = 6, 24  # A request. Longer blocks have wider bands, and fewer passes.
_LONGEST, _LONGEST_REST = 2, 32  # In blocks of the usual length.

_ITEM = np.dtype([("born", "f8"), ("rate", "f8"), ("worth", "f8"), ("requested", "i8")])
_PROGRESS = np.dtype([(name, "i8") for name in ("seen", "offered", "floor", "ended", "doubts")])


def replay_any_hazard(run: Run, rate: Floats, table: HazardTable, stack: int = 4) -> Outcome:
    """`stack` is the room for spans, in blocks' worth. Only the part in use takes memory."""
    replay, turns = _Replay(run, rate, table, stack), len(np.unique(table.next_turn)) - 1
    try:
        if run.trace.items < _FEWEST_ITEMS_FOR_BANDS or turns > _MOST_TURNS_FOR_BANDS:
            replay.by_halving(0, run.trace.requests)
        else:
            replay.by_bands()
    except OutOfRoomError:
        return replay_any_hazard(run, rate, table, 4 * stack)
    # Items also trade places between requests, which these methods never have to see.
    return outcome_of(replay.buffers, prefetches=None)


class _Replay:
    def __init__(self, run: Run, rate: Floats, table: HazardTable, stack: int) -> None:
        items, self._times = run.trace.items, run.trace.spread_time
        self._state = lined_zeros(items, _ITEM)
        self._state["rate"], self._state["requested"] = rate, _NEVER
        worth = rate / run.sizes if len(run.sizes) else rate
        self._state["worth"] = worth * run.costs if len(run.costs) else worth
        self._usual = min(items // 8 + 64, run.trace.requests)  # Each costs a pass over the items.
        longest = self._usual * (1 if items < _FEWEST_ITEMS_FOR_BANDS else _LONGEST)
        scale = Scale(table, float(table.hazard.max()), tie_mask=(1 << items.bit_length()) - 1)
        self._ranking = blank_ranking(scale, items, longest, stack)
        self._progress = np.zeros(1, _PROGRESS)
        self.buffers = make_buffers(run)
        self._parts = self.buffers, self._times, self._state, self._ranking, self._progress

    def by_halving(self, start: int, stop: int) -> None:
        _halve(*self._parts, start, stop, self._usual, False)

    def by_bands(self) -> None:
        """Where bands fail again and again, they are given ever longer rests."""
        ranking, progress, requests = self._ranking, self._progress[0], len(self._times)
        typical = float(self._state["worth"][:: len(self._state) // 1000 + 1].mean())
        bands = Bands(ranking.scale, ranking.doubts, typical)
        start, length, failures = 0, self._usual, 0
        while requests - start >= PIECE:
            stop = start + min(length, requests - start) // PIECE * PIECE
            floor, ceiling = bands.limits()
            count, above = _serve_and_cut(*self._parts, start, stop, floor, ceiling)
            doubts = ranking.doubts[: progress["doubts"]]
            block = Block(
                self._times[start:stop],
                ranking.spans[:count],
                doubts,
                self.buffers.capacity - above,
            )
            if progress["offered"] <= self.buffers.capacity:
                self.buffers.hits[start + block.doubts["request"]] = True
            elif (pairs := bands.judge(block, self.buffers.hits[start:stop])) is not None:
                length = self._resized(length, pairs)
                failures, progress["floor"] = 0, (bands.grade << GRADE_BITS) - _LEEWAY
            else:
                _halve(*self._parts, start, stop, stop - start, True)
                length, failures = self._resized(length, np.inf), failures + 1
                # After a rest, one block finds the threshold again, and the next may use it.
                rest = 0 if failures % 2 else min(2 ** (failures // 2) // 8, _LONGEST_REST)
                self.by_halving(stop, stop := min(stop + rest * self._usual, requests))
            start = stop
        self.by_halving(start, requests)

    def _resized(self, length: int, pairs: float) -> int:
        wanted = length * (1.5 if pairs < _FEW_PAIRS else 0.6 if pairs > _MANY_PAIRS else 1)
        return int(min(max(wanted, self._usual // 8 + PIECE), len(self._ranking.doubts)))


@kernel
def _halve(
    buffers: ReplayBuffers,
    times: Floats,
    state: Records,
    ranking: Ranking,
    progress: Records,
    first: int,
    end: int,
    length: int,
    is_served: bool,
) -> None:
    """Judge blocks of `length` requests from `first` to `end`."""
    so_far = progress[0]
    for start in range(first, end, length):
        stop = min(start + length, end)
        if not is_served:
            _serve(buffers, times, state, ranking, so_far, start, stop)
        clock, ended, known = times[start:stop], so_far["ended"], state[: so_far["seen"]]
        for index in range(ended):
            enclose(ranking.scale, ranking.spans[index], clock)
        spans = _cut_open_spans(buffers, known, ranking, ended, clock, start, so_far["floor"])
        least = judge_by_halving(ranking, spans, so_far["doubts"], clock, buffers.hits[start:stop])
        so_far["floor"] = least - _LEEWAY


@kernel
def _serve_and_cut(
    buffers: ReplayBuffers,
    times: Floats,
    state: Records,
    ranking: Ranking,
    progress: Records,
    start: int,
    stop: int,
    floor: int,
    ceiling: int,
) -> tuple[int, int]:
    """List a block's doubts and spans, less open ones that stay below `floor` or over `ceiling`.

    Return the number of spans, and the room that those over the ceiling take.
    """
    _serve(buffers, times, state, ranking, progress[0], start, stop)
    scale, spans, seen = ranking.scale, progress[0]["ended"], progress[0]["seen"]
    opened, closed, above = times[start], times[stop - 1], 0
    for batch in range(0, seen, _BATCH):
        # Two plain passes outrun one whose branches cannot be foreseen.
        listed = 0
        for item in range(batch, min(batch + _BATCH, seen)):
            prefetch_row(state, item + _BATCH)
            own = state[as_index(item)]
            peak = score_of(scale, scale.peak * own["worth"], item)
            ranking.chosen[as_index(listed)] = item
            listed += (own["requested"] != _NEVER) & (own["requested"] < stop - 1) & (peak >= floor)
        reaching = 0
        for place in range(listed):
            item = as_index(ranking.chosen[place])
            born, rate = state[item]["born"], state[item]["rate"]
            ends = hazard_ends(scale.table, rate * max(opened - born, 0.0), rate * (closed - born))
            highest = max(ends[0], ends[1]) * state[item]["worth"]
            lowest = min(ends[0], ends[1]) * state[item]["worth"]
            is_above = (score_of(scale, lowest, item) >= ceiling) & (
                state[item]["requested"] < start
            )
            above += size_of(buffers.sizes, item) * is_above
            ranking.chosen[as_index(reaching)] = item
            reaching += (score_of(scale, highest, item) >= floor) & (not is_above)
        for place in range(reaching):
            _cut_span(
                ranking.spans[as_index(spans)], buffers, state, ranking.chosen[place], start, stop
            )
            spans += 1
    return int(spans), int(above)


@inline
def _serve(
    buffers: ReplayBuffers,
    times: Floats,
    state: Records,
    ranking: Ranking,
    so_far: Record,
    start: int,
    stop: int,
) -> None:
    """List a block's repeat requests as doubts, and the spans that they end."""
    seen, offered, spans, doubts = so_far["seen"], so_far["offered"], 0, 0
    for now in range(start, stop):
        prefetch_row(state, item_at(buffers, min(now + _LOOKAHEAD, stop - 1)))
        item = item_at(buffers, now)
        seen = max(seen, item + 1)
        if state[item]["requested"] != _NEVER:
            span, doubt = ranking.spans[as_index(spans)], ranking.doubts[as_index(doubts)]
            spans += _cut_span(span, buffers, state, item, start, now)
            doubt["request"], doubt["room"] = now - start, buffers.capacity
            doubt["score"] = score_at(ranking.scale, span, times[now])
            doubts += 1
        elif fits(buffers, item):
            offered += size_of(buffers.sizes, item)
        if fits(buffers, item):
            state[item]["born"], state[item]["requested"] = times[now], now
        record(buffers, now, False, min(offered, buffers.capacity))
    so_far["seen"], so_far["offered"] = seen, offered
    so_far["ended"], so_far["doubts"] = spans, doubts


@inline
def _cut_span(
    span: Record, buffers: ReplayBuffers, state: Records, item: int, start: int, end: int
) -> bool:
    """Fill `span` with the item's life from its last request until `end`. Say if it has any."""
    span["born"], span["rate"] = state[item]["born"], state[item]["rate"]
    span["worth"] = state[item]["worth"]
    span["first"], span["last"] = max(state[item]["requested"] + 1 - start, 0), end - 1 - start
    span["item"], span["size"] = item, size_of(buffers.sizes, item)
    return bool(span["first"] <= span["last"])


@inline
def _cut_open_spans(
    buffers: ReplayBuffers,
    state: Records,
    ranking: Ranking,
    ended: int,
    clock: Floats,
    start: int,
    floor: int,
) -> int:
    """Add the spans that outlast the block to those that `ended` in it, and count them all.

    Most are far below the threshold. Those below `floor` are left out, if the others prove that
    nothing so low is ever held.
    """
    while True:
        spans, above = ended, 0
        for item in range(len(state)):
            span = ranking.spans[as_index(spans)]
            is_known = state[item]["requested"] != _NEVER
            if is_known and _cut_span(span, buffers, state, item, start, start + len(clock)):
                if peak_score(ranking.scale, span) < floor:
                    continue
                enclose(ranking.scale, span, clock)
                low, high = score_range(span)
                above += span["size"] * ((span["first"] == 0) & (low >= floor))
                if high >= floor:
                    spans += 1
        if above >= buffers.capacity or floor <= 0:
            return spans
        floor = 0
