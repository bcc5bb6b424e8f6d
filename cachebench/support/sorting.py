"""A stable sort for arrays that may be longer than memory."""

import numpy as np

from cachebench.support import spilling
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import kernel
from cachebench.support.spilling import long_array, pieces


def sort_stably(values: Floats) -> Integers:
    """Sort `values` in place, and return where each came from.

    Pieces are sorted in memory and then merged, which reads and writes in order. Only what
    overlaps is merged, so a log that is nearly in order costs little more than one pass.
    """
    order = long_array(len(values), np.int64)
    for piece in pieces(len(values)):
        within = np.argsort(values[piece], kind="stable")
        values[piece], order[piece] = values[piece][within], within + piece.start
    run = spilling.PIECE
    while run < len(values):
        for start in range(0, len(values) - run, 2 * run):
            pair = slice(start, start + 2 * run)
            _merge_runs(values[pair], order[pair], run)
        run *= 2
    return order


def _merge_runs(values: Floats, order: Integers, middle: int) -> None:
    first = int(values[:middle].searchsorted(values[middle], "right"))
    left, left_order = (long_array(middle - first, array.dtype) for array in (values, order))
    left[:], left_order[:] = values[first:middle], order[first:middle]
    _merge(left, left_order, values[first:], order[first:])


@kernel
def _merge(left: Floats, left_order: Integers, values: Floats, order: Integers) -> None:
    """`left` is a copy of the start of `values`, and wins ties with the rest."""
    to, right = 0, len(left)
    for taken in range(len(left)):
        while right < len(values) and values[right] < left[taken]:
            values[to], order[to] = values[right], order[right]
            to, right = to + 1, right + 1
        values[to], order[to] = left[taken], left_order[taken]
        to += 1
