"""Doubly linked lists threaded through an array of rows.

Each list is circular, through a spare row called its `end`, so that no link is ever empty.
"""

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row

# Unsigned links spare each step numba's test for a negative index.
LINKS = [("newer", "u4"), ("older", "u4")]


def start_lists(rows: Records, count: int) -> None:
    """Make each of the last `count` rows the end of an empty list."""
    rows["newer"][-count:] = rows["older"][-count:] = np.arange(len(rows) - count, len(rows))


@inline
def oldest_in(rows: Records, end: int) -> int:
    """The oldest item of a list, or `end` itself if it is empty."""
    return as_index(rows[end]["newer"])


@inline
def link_before(rows: Records, newer: int, item: int) -> None:
    """Insert `item` before the row `newer`. Before a list's end, it is the newest."""
    older = rows[newer]["older"]
    rows[item]["older"], rows[item]["newer"] = older, newer
    rows[older]["newer"] = rows[newer]["older"] = item


@inline
def unlink(rows: Records, item: int) -> None:
    older, newer = rows[item]["older"], rows[item]["newer"]
    rows[older]["newer"], rows[newer]["older"] = newer, older


@inline
def prefetch_neighbours(rows: Records, item: int) -> None:
    """Start loading the rows that unlinking `item` would change."""
    prefetch_row(rows, rows[item]["older"])
    prefetch_row(rows, rows[item]["newer"])


@inline
def unlink_and_prefetch(rows: Records, item: int) -> None:
    """For a list that is evicted from: also start loading the next victim but one."""
    unlink(rows, item)
    prefetch_row(rows, rows[rows[item]["newer"]]["newer"])
