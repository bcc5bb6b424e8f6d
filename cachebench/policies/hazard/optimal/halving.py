"""The sure way to judge a block, without ranking every item at every request.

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

from cachebench.policies.hazard.optimal.spans import (
    DOUBT,
    SPAN,
    Scale,
    score_at,
    score_range,
    split,
)
from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Flags, Floats, Integers, Records
from cachebench.support.compiled import inline

_BINS = 1024
_FEW_DOUBTS = 12
_DEEPEST = 64

_WINDOW = np.dtype([("start", "i8"), ("stop", "i8"), ("base", "i8"), ("spans", "i8")])


class OutOfRoomError(Exception):
    """The stack of spans is full."""


class Ranking(NamedTuple):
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


def blank_ranking(scale: Scale, items: int, longest: int, stack: int) -> Ranking:
    """For blocks of up to `longest` requests. `stack` is the room for spans, in blocks' worth."""
    return Ranking(
        scale,
        spans=np.empty(stack * (items + longest), SPAN),
        chosen=np.empty(items + longest, np.int64),
        doubts=np.empty(longest, DOUBT),
        windows=np.empty(_DEEPEST, _WINDOW),
        charges=np.zeros(longest + 2, np.int64),
        surely=np.empty(_BINS + 3, np.int64),
        possibly=np.empty(_BINS + 3, np.int64),
    )


@inline
def judge_by_halving(ranking: Ranking, spans: int, doubts: int, times: Floats, hits: Flags) -> int:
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
            raise OutOfRoomError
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
def _settle(ranking: Ranking, spans: Records, doubts: Records, hits: Flags) -> int:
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
def _narrow(ranking: Ranking, spans: Records, doubts: Records) -> int:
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
