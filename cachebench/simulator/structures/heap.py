"""A binary min-heap of items in one array, ordered by key and then by item, highest first.

The caller keeps the length. There is no search: a policy whose keys only rise leaves stale ones in
place, and renews each when it reaches the top.
"""

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row


def make_heap(most: int) -> Records:
    return np.zeros(most + 2, [("key", "f8"), ("item", "i8")])


@inline
def precedes(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item > other_item))


@inline
def insert(heap: Records, length: int, key: float, item: int) -> None:
    """Add an entry to a heap that has `length` of them."""
    hole = length
    while hole > 0:
        parent = heap[(hole - 1) >> 1]
        if not precedes(key, item, parent["key"], parent["item"]):
            break
        heap[hole]["key"], heap[hole]["item"] = parent["key"], parent["item"]
        hole = (hole - 1) >> 1
    heap[hole]["key"], heap[hole]["item"] = key, item


@inline
def replace_top(heap: Records, length: int, key: float, item: int) -> None:
    """Drop the least of `length` entries and add another."""
    # New entries mostly belong near the leaves, so sink the hole all the way and climb back.
    hole, child = 0, 1
    while child < length:
        prefetch_row(heap, 4 * child + 3)  # The eight entries two levels down span three lines.
        prefetch_row(heap, 4 * child + 7)
        prefetch_row(heap, 4 * child + 10)
        left, right = heap[child], heap[child + 1]
        go_right = precedes(right["key"], right["item"], left["key"], left["item"])
        child = as_index(child + (go_right & (child + 1 < length)))
        heap[hole]["key"], heap[hole]["item"] = heap[child]["key"], heap[child]["item"]
        hole, child = child, as_index(2 * child + 1)
    insert(heap, hole, key, item)


@inline
def remove_top(heap: Records, length: int) -> None:
    """Drop the least of `length` entries."""
    replace_top(heap, length - 1, heap[length - 1]["key"], heap[length - 1]["item"])


@inline
def prefetch_runners_up(heap: Records, state: Records) -> None:
    """Start loading the rows of `state` for the two items of which one will be the next top."""
    prefetch_row(state, heap[1]["item"])
    prefetch_row(state, heap[2]["item"])
