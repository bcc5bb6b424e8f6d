"""The filter: at each request, what its item's past says of the gap to the next.

Beliefs are carried forward exactly. Requests whose beliefs round to the same point then share one
outlook, that of the first of them, so that a policy is a table of outlooks by bins of age.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Integers, Items, frozen
from cachebench.support.compiled import float_bits, inline, kernel, prefetch_row
from cachebench.support.compiled.lanes import WIDTH, Singles, square_root
from cachebench.support.spilling import PIECE, long_array, pieces
from cachebench.trace import Trace
from cachebench.traffic.models.markov import beliefs
from cachebench.traffic.models.markov.beliefs import (
    Belief,
    carried,
    mass,
    normalised,
    put,
    row_of,
    times,
)
from cachebench.traffic.models.markov.tables import STATES, Markov

NEVER = 2**31 - 1  # The gap after an item's last request.

# The roots of a belief's chances are rounded to so many steps. Each time that a round's outlooks
# are used up, the steps get fewer, which bounds the table by what has happened and nothing else.
_STEPS = np.array([16, 11, 8, 5.6, 4, 2.8, 2, 0], np.float32)
_ROUNDS = np.cumsum([1, 2**13, 2**12, 2**12, 2**13, 2**15, 2**16, 2**16, 2])  # Where each begins.
_SLOTS = 2**17
_ROUNDING = 2.0**23  # A 32-bit float that is this large has no fraction.
_LOOKAHEAD = 8
_ITEMS_A_PASS = 2**21  # Their beliefs take 512 MiB.


@dataclass(frozen=True, eq=False)
class Outlooks:
    edges: Integers
    of_request: Items
    """The row of `chances` that holds from each request to its item's next."""
    chances: Singles
    """For each outlook, the chance that the gap ends in each bin, and last that it ends in none."""


class _Register(NamedTuple):
    """The outlooks so far, and a hash table from the marks of this round's to their numbers."""

    beliefs: Singles
    marks: Integers
    numbers: Items
    weights: Singles


class _Steps(NamedTuple):
    edges: Integers
    by_bin: Singles
    transitions: Singles


class _Batch(NamedTuple):
    """The items of one pass: from `first`, as many as `held` has rows."""

    first: int
    is_included: NDArray[np.bool_]
    """For each item of the trace. Empty if all are."""
    held: Singles
    """Each one's belief weighed by its coming gap, which is read only once that ends."""


def gaps_after(trace: Trace) -> Items:
    """For each request, how many requests later its item comes again; or `NEVER`."""
    gaps = long_array(trace.requests, np.int32)
    _measure_gaps(trace.item, np.full(trace.items, 2**62), gaps)
    return frozen(gaps, np.int32)


def filter_trace(
    trace: Trace, gaps: Items, tables: Sequence[Markov], part: NDArray[np.uint8] | None = None
) -> Outlooks:
    """The outlooks under `tables[0]`; or with a `part` for each item, under that part's tables."""
    edges = tables[0].edges
    of_request = long_array(trace.requests, np.int32)
    held = beliefs.blank_beliefs(min(trace.items, _ITEMS_A_PASS))
    chances: list[Singles] = []
    for number, one in enumerate(tables):
        register = _Register(
            beliefs.blank_beliefs(min(trace.requests + 1, int(_ROUNDS[-1]))),
            np.zeros(_SLOTS, np.int64),
            np.zeros(_SLOTS, np.int32),
            beliefs.as_rows(np.random.default_rng(0).random((2, STATES))),
        )
        register.beliefs[:STATES] = beliefs.as_rows(one.start)
        count, is_included = 1, np.zeros(0, np.bool_) if part is None else part == number
        steps = _Steps(edges, beliefs.as_rows(one.gaps.T), beliefs.as_rows(one.transitions))
        for first in range(0, trace.items, _ITEMS_A_PASS):
            batch = _Batch(first, is_included, held)
            numbering = sum(map(len, chances)), count
            count = _filter(trace.item, gaps, steps, batch, register, *numbering, of_request)
        found = register.beliefs[: count * STATES].reshape(count, STATES)
        chances.append(found @ one.gaps.astype(np.float32))
    return _commonest_first(edges, of_request, np.concatenate(chances))


def _commonest_first(edges: Integers, of_request: Items, chances: Singles) -> Outlooks:
    """A few outlooks serve most requests. Side by side, they stay in the processor's cache."""
    uses = np.bincount(of_request[:: len(of_request) // PIECE + 1], minlength=len(chances))
    order = np.argsort(-uses, kind="stable")
    place = np.argsort(order).astype(np.int32)
    for piece in pieces(len(of_request)):
        of_request[piece] = place.take(of_request[piece])
    return Outlooks(edges, frozen(of_request, np.int32), chances[order])


@inline
def bin_of(edges: Integers, age: int) -> int:
    """The last edge that `age` has reached.

    The search goes by quarters. A choice of two halves is compiled to a branch, which is mostly
    mispredicted and makes the search several times as slow.
    """
    low, left = 0, len(edges)
    while left >= 4:
        quarter, passed = left >> 2, 0
        for probe in range(1, 4):
            passed += edges[np.uint64(low + probe * quarter)] <= age
        low, left = low + int(passed) * quarter, left - 3 * quarter
    for _ in range(1, left):
        low += edges[np.uint64(low + 1)] <= age
    return low


@kernel
def _measure_gaps(items: Items, following: Integers, gaps: Items) -> None:
    for now in range(len(items) - 1, -1, -1):
        prefetch_row(following, items[max(now - 2 * _LOOKAHEAD, 0)])
        gaps[now] = min(following[items[now]] - now, NEVER)
        following[items[now]] = now


@kernel
def _filter(
    items: Items,
    gaps: Items,
    steps: _Steps,
    batch: _Batch,
    register: _Register,
    first_outlook: int,
    outlooks: int,
    of_request: Items,
) -> int:
    """Add to the `outlooks` that are registered, and return how many there then are."""
    (edges, by_bin, transitions), (first, is_included, held) = steps, batch
    seen, round_, rows = 0, bin_of(_ROUNDS, outlooks), len(held) // STATES
    for now in range(len(items)):
        item, upcoming = int(items[now]), items[min(now + _LOOKAHEAD, len(items) - 1)] - first
        for line in range(0, STATES, WIDTH // 2):
            prefetch_row(held, max(min(upcoming, rows), 0) * STATES + line)
        is_new, row = item == seen, item - first
        seen += is_new
        if not 0 <= row < rows or (len(is_included) and not is_included[item]):
            continue
        if is_new:
            belief, outlook = row_of(register.beliefs, 0), 0
        else:
            belief = carried(held, row, transitions)
            outlook = _outlook_of(register, belief, outlooks, round_)
            outlooks += outlook == outlooks
            round_ += outlooks == _ROUNDS[round_ + 1]
        of_request[now] = first_outlook + outlook
        if gaps[now] != NEVER:
            put(held, row, normalised(times(belief, row_of(by_bin, bin_of(edges, gaps[now])))))
    return outlooks


@inline
def _outlook_of(register: _Register, belief: Belief, outlooks: int, round_: int) -> int:
    """The outlook that `belief` rounds to. A new one gets the number `outlooks`."""
    steps = _STEPS[round_]
    low = square_root(belief[0]) * steps + _ROUNDING - _ROUNDING
    high = square_root(belief[1]) * steps + _ROUNDING - _ROUNDING
    one = float_bits(np.float64(mass(times((low, high), row_of(register.weights, 0)))))
    other = float_bits(np.float64(mass(times((low, high), row_of(register.weights, 1)))))
    mark, slot = one ^ other >> 29, (one ^ other) >> 29 & _SLOTS - 1
    while register.numbers[slot] >= _ROUNDS[round_]:
        if register.marks[slot] == mark:
            return int(register.numbers[slot])
        slot = slot + 1 & _SLOTS - 1
    register.marks[slot], register.numbers[slot] = mark, outlooks
    put(register.beliefs, outlooks, belief)
    return outlooks
