"""Between two of its requests an item is a *span*, whose score follows a known curve.

A score is the family's hazard times the item's *worth*: its rate times its cost over its size. It
is held as an integer, whose last bits name the item so that no two are equal.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Floats, Integers, Record, Records
from cachebench.support.compiled import float_bits, inline
from cachebench.traffic.models.families.table import HazardTable, hazard_at, hazard_ends

# A span competes at the requests `first` to `last` of its block. Its scores there lie between
# `early` and `late`, and if it is `monotone` they run from the one to the other.
SPAN = np.dtype(
    [
        *[("born", "f8"), ("rate", "f8"), ("worth", "f8")],
        *[("size", "i8"), ("early", "i8"), ("late", "i8")],
        *[("first", "i4"), ("last", "i4"), ("item", "i4"), ("monotone", "i4")],
    ]
)
# A request that is yet to be judged, and the room that is left for it if nothing more outranks it.
DOUBT = np.dtype([("request", "i8"), ("score", "i8"), ("room", "i8")])


class Block(NamedTuple):
    """A run of requests, numbered from 0, and all that compete during it."""

    times: Floats
    spans: Records
    doubts: Records
    room: int
    """The capacity, less what is taken throughout by spans that outrank all of these."""


class Scale(NamedTuple):
    table: HazardTable
    peak: float
    """The table's highest hazard."""
    tie_mask: int


@inline
def score_at(scale: Scale, span: Record, time: float) -> int:
    return _score(scale, span, hazard_at(scale.table, span["rate"] * (time - span["born"])))


@inline
def peak_score(scale: Scale, span: Record) -> int:
    return _score(scale, span, scale.peak)


@inline
def enclose(scale: Scale, span: Record, times: Floats) -> None:
    """Work out `early`, `late` and `monotone`."""
    youngest = span["rate"] * (times[as_index(span["first"])] - span["born"])
    oldest = span["rate"] * (times[as_index(span["last"])] - span["born"])
    early, late, span["monotone"] = hazard_ends(scale.table, youngest, oldest)
    span["early"], span["late"] = _score(scale, span, early), _score(scale, span, late)


@inline
def score_range(span: Record) -> tuple[int, int]:
    return min(span["early"], span["late"]), max(span["early"], span["late"])


@inline
def split(
    scale: Scale, spans: Records, chosen: Integers, before: Records, middle: int, times: Floats
) -> tuple[int, int]:
    """Put the chosen spans' parts up to `middle` in `before`, and the later at `spans`' front.

    Return how many there are of each.
    """
    earlier = later = 0
    for index in range(len(chosen)):
        span = spans[as_index(chosen[index])]
        first, last, early, late = span["first"], span["last"], span["early"], span["late"]
        head, tail = before[as_index(earlier)], spans[as_index(later)]
        if (first > middle) | (last <= middle):
            _copy(span, head if last <= middle else tail, first, last, early, late)
        else:
            score = score_at(scale, span, times[middle])
            _copy(span, head, first, middle, early, score)
            _copy(span, tail, middle + 1, last, score, late)
            if not head["monotone"]:
                enclose(scale, head, times)
                enclose(scale, tail, times)
        earlier, later = earlier + (first <= middle), later + (last > middle)
    return earlier, later


@inline
def _copy(span: Record, to: Record, first: int, last: int, early: int, late: int) -> None:
    to["born"], to["rate"], to["size"] = span["born"], span["rate"], span["size"]
    to["worth"], to["item"], to["monotone"] = span["worth"], span["item"], span["monotone"]
    to["first"], to["last"], to["early"], to["late"] = first, last, early, late


@inline
def _score(scale: Scale, span: Record, hazard: float) -> int:
    return score_of(scale, hazard * span["worth"], span["item"])


@inline
def score_of(scale: Scale, value: float, item: int) -> int:
    return int((float_bits(value) | scale.tie_mask) - int(item))
