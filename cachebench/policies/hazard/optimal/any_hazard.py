"""`optimal` for any hazard, exactly, without ranking every item at every request.

A request hits if the spans that outrank its item leave room for it. Over a window of requests each
span's score has a least and a greatest value, and those alone prove most requests hits or misses.
The others stay *in doubt*. Only spans whose range meets theirs still matter: one wholly below is
dropped, and one wholly above is charged to their room and dropped. The window is then halved,
until so few doubts are left that each is ranked against the spans that remain.

The threshold barely moves, so few requests outlast the first halvings. That makes it fast; nothing
depends on it for being right.
"""

from typing import NamedTuple

import numpy as np

from cachebench.models.families.table import HazardTable
from cachebench.policies.hazard.optimal.spans import (
    SPAN,
    Scale,
    enclose,
    peak_score,
    score_at,
    score_range,
    split,
)
from cachebench.policies.policy import Outcome, Run
from cachebench.policies.tape import (
    Tape,
    as_index,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    outcome_of,
    record,
    size_of,
)
from cachebench.support.arrays import Flags, Floats, Integers, Record, Records
from cachebench.support.compiled import inline, kernel

_BINS = 1024
_FEW_DOUBTS = 12
_LEEWAY = 2**50  # As a score, a quarter of an octave.
_DEEPEST = 64
_NEVER = -1

_ITEM = np.dtype([("born", "f8"), ("rate", "f8"), ("requested", "i8")])
_DOUBT = np.dtype([("request", "i8"), ("score", "i8"), ("room", "i8")])
_WINDOW = np.dtype([("start", "i8"), ("stop", "i8"), ("base", "i8"), ("spans", "i8")])


class _OutOfRoomError(Exception):
    """The stack of spans is full."""


class _Ranking(NamedTuple):
    scale: Scale
    spans: Records
    """A stack, with the spans of each window that waits."""
    chosen: Integers
    doubts: Records
    windows: Records
    charges: Integers
    """By request of the block: the change in the room taken by spans dropped from above."""
    surely: Integers
    possibly: Integers
    """By score bin: the room taken by spans that surely, and that possibly, reach the bin."""


def replay_any_hazard(run: Run, rate: Floats, table: HazardTable, stack: int = 4) -> Outcome:
    """`stack` is the room for spans, in blocks' worth. Only the part in use takes memory."""
    items = run.trace.items
    state = np.empty(items, _ITEM)
    state["rate"], state["requested"] = rate, _NEVER
    block = min(items // 8 + 64, run.trace.requests)  # Each block costs a pass over the items.
    ranking = _Ranking(
        Scale(table, float(table.hazard.max()), tie_mask=(1 << items.bit_length()) - 1),
        spans=np.empty(stack * (items + block), SPAN),
        chosen=np.empty(items + block, np.int64),
        doubts=np.empty(block, _DOUBT),
        windows=np.empty(_DEEPEST, _WINDOW),
        charges=np.zeros(block + 2, np.int64),
        surely=np.empty(_BINS + 3, np.int64),
        possibly=np.empty(_BINS + 3, np.int64),
    )
    tape = blank_tape(run)
    try:
        _replay(tape, run.trace.spread_time, state, ranking)
    except _OutOfRoomError:
        return replay_any_hazard(run, rate, table, 4 * stack)
    # Items also trade places between requests, which this method never has to see.
    return outcome_of(tape, prefetches=None)


@kernel
def _replay(tape: Tape, times: Floats, state: Records, ranking: _Ranking) -> None:
    seen = offered = floor = 0
    for start in range(0, len(times), len(ranking.doubts)):
        stop = min(start + len(ranking.doubts), len(times))
        spans, doubts, clock = 0, 0, times[start:stop]
        for now in range(start, stop):
            look_ahead(tape, now, state)
            item = item_at(tape, now)
            seen = max(seen, item + 1)
            if state[item]["requested"] != _NEVER:
                span, doubt = ranking.spans[spans], ranking.doubts[doubts]
                if _cut_span(span, tape, state, item, start, now):
                    enclose(ranking.scale, span, clock)
                    spans += 1
                doubt["request"], doubt["room"] = now - start, tape.capacity
                doubt["score"] = score_at(ranking.scale, span, times[now])
                doubts += 1
            elif fits(tape, item):
                offered += size_of(tape.sizes, item)
            if fits(tape, item):
                state[item]["born"], state[item]["requested"] = times[now], now
            record(tape, now, False, min(offered, tape.capacity))
        spans = _cut_open_spans(tape, state[:seen], ranking, spans, clock, start, floor)
        floor = _judge_block(ranking, spans, doubts, clock, tape.hits[start:stop]) - _LEEWAY


@inline
def _cut_span(span: Record, tape: Tape, state: Records, item: int, start: int, end: int) -> bool:
    """Fill `span` with the item's life from its last request until `end`. Say if it has any."""
    span["born"], span["rate"] = state[item]["born"], state[item]["rate"]
    span["first"], span["last"] = max(state[item]["requested"] + 1 - start, 0), end - 1 - start
    span["item"], span["size"] = item, size_of(tape.sizes, item)
    return bool(span["first"] <= span["last"])


@inline
def _cut_open_spans(
    tape: Tape, state: Records, ranking: _Ranking, ended: int, clock: Floats, start: int, floor: int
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
            if is_known and _cut_span(span, tape, state, item, start, start + len(clock)):
                if peak_score(ranking.scale, span) < floor:
                    continue
                enclose(ranking.scale, span, clock)
                low, high = score_range(span)
                above += span["size"] * ((span["first"] == 0) & (low >= floor))
                if high >= floor:
                    spans += 1
        if above >= tape.capacity or floor <= 0:
            return spans
        floor = 0


@inline
def _judge_block(ranking: _Ranking, spans: int, doubts: int, times: Floats, hits: Flags) -> int:
    """Settle every doubt, depth first. Return the least score that was in doubt, or 0."""
    floor = 0
    depth = _push_window(ranking.windows, 0, 0, doubts, 0, spans)
    while depth > 0:
        depth -= 1
        window = ranking.windows[depth]
        start, base = window["start"], window["base"]
        competing = ranking.spans[base : base + window["spans"]]
        left = _settle(ranking, competing, ranking.doubts[start : window["stop"]], hits)
        if left == 0:
            continue
        doubtful = ranking.doubts[start : start + left]
        floor = floor or _extent(doubtful)[2]
        kept = ranking.chosen[: _narrow(ranking, competing, doubtful)]
        if left <= _FEW_DOUBTS:
            _rank(ranking.scale, competing, kept, doubtful, times, hits)
            continue
        top, half = base + len(competing), start + left // 2
        if top + len(kept) > len(ranking.spans):
            raise _OutOfRoomError
        middle = ranking.doubts[half - 1]["request"]
        earlier, later = split(ranking.scale, competing, kept, ranking.spans[top:], middle, times)
        depth = _push_window(ranking.windows, depth, half, start + left, base, later)
        depth = _push_window(ranking.windows, depth, start, half, top, earlier)
    return floor


@inline
def _push_window(windows: Records, depth: int, start: int, stop: int, base: int, spans: int) -> int:
    window = windows[depth]
    window["start"], window["stop"], window["base"], window["spans"] = start, stop, base, spans
    return depth + (start < stop)


@inline
def _settle(ranking: _Ranking, spans: Records, doubts: Records, hits: Flags) -> int:
    """Decide what the spans' ranges prove. Move the other doubts to the front, and count them."""
    start, end, least, greatest = _extent(doubts)
    shift = 0
    while (greatest - least) >> shift >= min(_BINS, len(spans) + 1):
        shift += 1
    top = ((greatest - least) >> shift) + 2  # Bin 0 is below every doubt, and bin `top` above.
    surely, possibly = ranking.surely, ranking.possibly
    for index in range(top + 2):
        surely[index] = possibly[index] = 0

    for index in range(len(spans)):
        span = spans[index]
        low, high = score_range(span)
        throughout = (span["first"] <= start) & (span["last"] >= end)
        surely[_bin(low, least, shift, top)] += span["size"] * throughout
        possibly[_bin(high, least, shift, top)] += span["size"]
    for index in range(top, 0, -1):
        surely[index] += surely[index + 1]
        possibly[index] += possibly[index + 1]

    left = 0
    for index in range(len(doubts)):
        doubt = doubts[index]
        own = _bin(doubt["score"], least, shift, top)
        hit, miss = possibly[own] < doubt["room"], surely[own + 1] >= doubt["room"]
        hits[doubt["request"]] = hit
        to = doubts[as_index(left)]
        to["request"], to["score"], to["room"] = doubt["request"], doubt["score"], doubt["room"]
        left += not (hit | miss)
    return left


@inline
def _narrow(ranking: _Ranking, spans: Records, doubts: Records) -> int:
    """List in `chosen` the spans that can still change a verdict, and count them."""
    charges, chosen = ranking.charges, ranking.chosen
    start, end, least, greatest = _extent(doubts)
    kept = 0
    for index in range(len(spans)):
        span = spans[index]
        low, high = score_range(span)
        first, last = max(span["first"], start), min(span["last"], end)
        if (low > greatest) & (first <= last):
            charges[as_index(first)] += span["size"]
            charges[as_index(last + 1)] -= span["size"]
        chosen[as_index(kept)] = index
        kept += (low <= greatest) & (high >= least) & (first <= last)

    taken, request = 0, start
    for index in range(len(doubts)):
        while request <= doubts[index]["request"]:
            taken += charges[request]
            charges[request] = 0
            request += 1
        doubts[index]["room"] -= taken
    charges[end + 1] = 0
    return kept


@inline
def _rank(
    scale: Scale, spans: Records, chosen: Integers, doubts: Records, times: Floats, hits: Flags
) -> None:
    """Decide each doubt by the scores at its own instant."""
    for doubt in doubts:
        request, score, room = doubt["request"], doubt["score"], doubt["room"]
        for index in range(len(chosen)):
            span = spans[as_index(chosen[index])]
            above = score_at(scale, span, times[request]) > score
            room -= span["size"] * (above & (span["first"] <= request) & (request <= span["last"]))
        hits[request] = room > 0


@inline
def _extent(doubts: Records) -> tuple[int, int, int, int]:
    """The doubts' first and last requests, and their least and greatest scores."""
    least = greatest = doubts[0]["score"]
    for index in range(1, len(doubts)):
        least, greatest = min(least, doubts[index]["score"]), max(greatest, doubts[index]["score"])
    return doubts[0]["request"], doubts[len(doubts) - 1]["request"], least, greatest


@inline
def _bin(score: int, least: int, shift: int, top: int) -> int:
    return as_index(min(max(((score - least) >> shift) + 1, 0), top))
