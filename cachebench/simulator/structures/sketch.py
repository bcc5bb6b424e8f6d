"""A count-min sketch of recent popularity, with counters that stop at 15.

An item's four counters lie in one row of 64, so that a look-up touches one cache line or two.
"""

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline

_MOST = 15
_ITEMS_A_ROW = 4


def make_sketch(residents: int) -> Records:
    """Counters for a cache of up to `residents` items. A smaller one uses only its first rows."""
    return np.zeros((rows_for(residents), 64), np.uint8)


@inline
def rows_for(residents: int) -> int:
    rows = 16
    while rows * _ITEMS_A_ROW < residents:
        rows *= 2
    return rows


@inline
def row_of(rows: int, item: int) -> int:
    return scramble(item) >> 16 & (rows - 1)


@inline
def estimate(sketch: Records, rows: int, item: int) -> int:
    least = _MOST
    for lane in range(4):
        least = min(least, sketch[row_of(rows, item), _column_of(item, lane)])
    return as_index(least)


@inline
def count(sketch: Records, rows: int, item: int) -> None:
    """Raise only the least of the item's counters, since the others are too high already."""
    raised = min(estimate(sketch, rows, item) + 1, _MOST)
    for lane in range(4):
        place = row_of(rows, item), _column_of(item, lane)
        sketch[place] = max(sketch[place], raised)


@inline
def halve(sketch: Records, rows: int) -> None:
    for row in range(rows):
        for column in range(64):
            sketch[row, column] >>= 1


@inline
def widen(sketch: Records, rows: int, wider: int) -> None:
    """Go from `rows` rows to `wider`. Every item keeps its estimate."""
    for row in range(rows, wider):
        for column in range(64):
            sketch[row, column] = sketch[row - rows, column]


@inline
def _column_of(item: int, lane: int) -> int:
    return 16 * lane + (scramble(item) >> 4 * lane & 15)
