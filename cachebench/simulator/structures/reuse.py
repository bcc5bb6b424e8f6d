"""How each request relates to the other requests for its item."""

import numpy as np

from cachebench.simulator.buffers import report_progress
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import count_ones, inline, kernel, prefetch_row, wrapped
from cachebench.support.spilling import long_array
from cachebench.trace import Trace

FIRST_REQUEST = 2**31 - 1

_LOOKAHEAD = 16


def first_requests(trace: Trace) -> Integers:
    """For each item, its first request."""
    firsts = np.empty(trace.items, np.int64)
    _find_firsts(trace.item, firsts)
    return firsts


def next_requests(trace: Trace) -> Integers:
    """For each request, the next one for its item. After the last comes `requests + item`."""
    following = long_array(trace.requests, np.int64)
    _link_requests(trace.item, np.arange(trace.items) + trace.requests, following)
    return following


def stack_distances(trace: Trace, progress: Integers) -> Items:
    """For each request, its item's place in the order of recency, from 1; or `FIRST_REQUEST`."""
    words = 1 << (trace.requests >> 6).bit_length()
    distances = long_array(trace.requests, np.int32)
    last = np.full(trace.items, -1, np.int64)
    _measure(
        trace.item,
        last,
        np.zeros(words, np.int64),
        np.zeros(2 * words, np.int64),
        distances,
        progress,
    )
    return distances


@kernel
def _find_firsts(items: Items, firsts: Integers) -> None:
    seen = 0
    for now in range(len(items)):
        if items[now] == seen:
            firsts[seen] = now
            seen += 1


@kernel
def _link_requests(items: Items, upcoming: Integers, following: Integers) -> None:
    for now in range(len(items) - 1, -1, -1):
        prefetch_row(upcoming, items[max(now - _LOOKAHEAD, 0)])
        following[now] = upcoming[items[now]]
        upcoming[items[now]] = now


@kernel
def _measure(
    items: Items,
    last: Integers,
    marks: Integers,
    sums: Integers,
    distances: Items,
    progress: Integers,
) -> None:
    """Mark a request once its item comes again: those left unmarked are for distinct items."""
    for now in range(len(items)):
        prefetch_row(last, items[min(now + _LOOKAHEAD, len(items) - 1)])
        before = last[items[now]]
        last[items[now]] = now
        if before < 0:
            distances[now] = FIRST_REQUEST
        else:
            distances[now] = now - before - _mark(marks, sums, before)
        report_progress(progress, now)


@inline
def _mark(marks: Integers, sums: Integers, request: int) -> int:
    """Mark `request`, and count the marks after it. `sums` is a binary tree over the words."""
    word, bit = request >> 6, request & 63
    later = count_ones(marks[word] & (-1 << bit))
    marks[word] |= wrapped(1 << bit)
    node = len(marks) + word
    while node > 1:
        sums[node] += 1
        later += sums[node ^ 1] * (~node & 1)
        node >>= 1
    return later
