"""Arrays with an entry for each request. One that repeats a single value takes no room or time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import inline, kernel


def repeated(value: ArrayLike, rows: int) -> NDArray[Any]:
    """It cannot be written to."""
    return np.broadcast_to(value, rows)


def is_repeated(column: NDArray[Any]) -> bool:
    return column.strides == (0,)


def elementwise(function: Callable[[NDArray[Any]], Any], column: NDArray[Any]) -> NDArray[Any]:
    """`function(column)`, which is worked out once for a repeated value."""
    if is_repeated(column):
        return repeated(function(column[:1]), len(column))
    return np.asarray(function(column))


def choose(holds: Flags, chosen: Any, otherwise: Any) -> NDArray[Any]:
    """`np.where`, which copies nothing if every row goes the same way. It cannot be written to."""
    if holds.any() and not holds.all():
        return np.asarray(np.where(holds, chosen, otherwise))
    dtype = np.result_type(chosen, otherwise)
    return repeated(np.asarray(chosen if holds.any() else otherwise, dtype), len(holds))


def or_else(numbers: Floats, otherwise: Floats | float) -> Floats:
    """With `otherwise` in place of each NaN."""
    return choose(np.isnan(numbers), otherwise, numbers)


def first_rows(codes: NDArray[Any], count: int) -> Integers:
    """For each code below `count`, the first row that has it, or -1."""
    first = np.full(count, -1)
    _find_first_rows(frozen(codes, np.int32), first)
    return first


@inline
def number_at(numbers: Floats, event: int) -> float:
    """A kernel is given a repeated number as an array of one."""
    return float(numbers[min(event, len(numbers) - 1)])


@kernel
def _find_first_rows(codes: Items, first: Integers) -> None:
    for row in range(len(codes) - 1, -1, -1):
        first[codes[row]] = row
