"""The rank of each request's item among all items, which answers for every capacity at once.

An item's level changes only when it is requested or its age crosses the edge of a bin. Ages count
requests, so at each instant one earlier request reaches each edge, and no calendar is needed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.policies.hazard.markov.filtered import FilteredTrace, Waits
from cachebench.policies.hazard.worth import Levels, Weights, hazard, shift_of
from cachebench.simulator.buffers import as_index, look_ahead_in, report_progress, size_of
from cachebench.simulator.policy import Run
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel, prefetch_row, trailing_zeros
from cachebench.support.compiled.lanes import Singles
from cachebench.support.spilling import gathered, long_array
from cachebench.traffic.models.markov.filtering import bin_of

_BLOCK, _MARKS, _LOOKAHEAD = 512, 32, 8  # Requests.
_YOUNG = 512  # Requests.
_LEAST_FOR_YOUNG = 100  # The capacity, over the most room that young items take.

Words = NDArray[np.uint32]


def replay_by_rank(runs: Sequence[Run], filtered: FilteredTrace) -> Iterator[Flags]:
    """The hits of a cache that holds the items of highest hazard, at each run's capacity.

    The last item counts even if it fits only in part. Runs share a pass unless they differ in
    which items are too large to be stored, or in whether young items matter.
    """
    name, ahead = None, None
    for run in runs:
        weights, trace = Weights.of(run), run.trace
        mean_size = weights.room @ (trace.counts / trace.requests) if len(weights.room) else 1
        young = _YOUNG if run.capacity >= _LEAST_FOR_YOUNG * _YOUNG * mean_size else 1
        if ahead is None or (weights.name, young) != name:
            waits, name = filtered.waits(hazard, weights.shift), (weights.name, young)
            ahead = room_ahead(waits, weights.room, trace.items, run.progress, young)
        yield np.less(ahead, np.float32(run.capacity), out=long_array(trace.requests, np.bool_))


def room_ahead(
    waits: Waits, room: Integers, items: int, progress: Integers, young: int = 1
) -> Singles:
    """For each request, the room of the items that rank before its own; infinite if it is unranked.

    `room` is each item's, or empty if each takes 1. Items of one level stand in a random order.
    The other items count as at least `young` requests old. That misplaces at most so many, and
    saves the changes of level at the lowest ages, which are about half of all.
    """
    ahead = long_array(len(waits.items), np.float32)
    shift = gathered(waits.shift, waits.items) if len(waits.shift) else waits.shift.copy()
    size = gathered(room, waits.items) if len(room) else room.copy()
    by_edge, width = np.ascontiguousarray(waits.levels.T, np.uint32), len(waits.edges) | 1
    moves = _Moves(
        int(np.searchsorted(waits.edges, young, "right")) - 1,
        np.asarray(by_edge[:-1] << 16 | by_edge[1:], np.uint32),
        np.zeros(_BLOCK, np.uint32),
        np.zeros(_BLOCK * width, np.uint32),
        np.zeros(_BLOCK * width if len(size) else 0, np.int64),
    )
    last, filled = np.full(items, -1, np.int64), np.zeros(waits.top + 1, np.int64)
    _rank(waits, shift, size, moves, last, filled, ahead, progress)
    return ahead


class _Moves(NamedTuple):
    """The changes of level that are due at each request of a block, a row for each request.

    A move is one word: the old level in its upper half, and the new in its lower.
    """

    first_bin: int
    """The bin of age in which items start."""
    out_of_bin: Words
    """The move at the end of each bin, for each outlook."""
    ends: Words
    """Where each row's moves end."""
    due: Words
    sizes: Integers


@kernel
def _rank(
    waits: Waits,
    shift: Levels,
    size: Integers,
    moves: _Moves,
    last: Integers,
    filled: Integers,
    ahead: Singles,
    progress: Integers,
) -> None:
    """`filled` is the room at each level. `shift` and `size` go by request, for speed."""
    items, _, outlook, edges, levels, _ = waits
    for now in range(len(items)):
        report_progress(progress, now)
        look_ahead_in(items, now, last)
        prefetch_row(outlook, last[as_index(items[min(now + _LOOKAHEAD, len(items) - 1)])])
        place = now % _BLOCK
        if place == 0:
            _list_moves(waits, shift, size, now, moves)
        for number in range(place * (len(edges) | 1), as_index(moves.ends[place])):
            move, moved = moves.due[np.uint64(number)], size_of(moves.sizes, as_index(number))
            filled[np.uint32(move >> np.uint32(16))] -= moved
            filled[np.uint16(move & np.uint32(0xFFFF))] += moved
        item, base, own = as_index(items[now]), shift_of(shift, now), size_of(size, now)
        ahead[now] = np.inf
        if last[item] >= 0 and own:
            row, reached = levels[outlook[last[item]]], bin_of(edges, now - last[item])
            level = as_index(row[reached] + base)
            filled[as_index(row[max(reached, moves.first_bin)] + base)] -= own
            ahead[now] = _room_above(filled, level) + _share_of(filled[level], now)
        last[item] = now
        filled[as_index(levels[as_index(outlook[now]), moves.first_bin] + base)] += own


@inline
def _list_moves(waits: Waits, shift: Levels, size: Integers, first: int, moves: _Moves) -> None:
    """Edge by edge, which reads memory in order. A bit marks each request that is still waiting."""
    items, gaps, outlook, edges, _, _ = waits
    length, ends = min(_BLOCK, len(items) - first), moves.ends
    for place in range(_BLOCK):
        ends[place] = place * (len(edges) | 1)
    for left in range(moves.first_bin, len(edges) - 1):
        age, of_outlook = edges[left + 1], moves.out_of_bin[left]
        for start in range(max(age - first, 0), length, _MARKS):
            waiting, oldest = 0, first - age + start
            for mark in range(min(_MARKS, length - start)):
                waiting |= int(gaps[np.uint64(oldest + mark)] >= age) << mark
            while waiting:
                mark, waiting = trailing_zeros(waiting), waiting & waiting - 1
                then, end = np.uint64(oldest + mark), ends[np.uint64(start + mark)]
                lift = as_index(shift[then]) * 0x10001 if len(shift) else 0
                moves.due[end] = of_outlook[np.uint32(outlook[then])] + lift
                if len(size):
                    moves.sizes[end] = size[then]
                ends[np.uint64(start + mark)] = end + 1


@inline
def _room_above(filled: Integers, level: int) -> int:
    room = 0
    for higher in range(level + 1, len(filled)):
        room += filled[np.uint64(higher)]
    return room


@inline
def _share_of(tied: int, now: int) -> int:
    """From 0 to `tied`, evenly, and whatever the requests are."""
    return int((scramble(now) & 0xFFFFFF) / 2**24 * (tied + 1))
