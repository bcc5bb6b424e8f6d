"""A vector of 32 floats that kernels hold in registers, with `+ - * /` on all lanes at once.

Numba alone runs such short loops at a fraction of the processor's width. Every operation is
exactly rounded and done in a fixed order, so that results do not depend on the processor. Here is
what each means, in Python; `lane_instructions.py` has the instructions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 32

Singles = NDArray[np.float32]
Lanes = Any


class _Vector(np.ndarray[Any, Any]):
    """Rounds a number to float32 before it meets the lanes, as a kernel does."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_options: Any) -> Any:
        result = getattr(ufunc, method)(*(np.asarray(value, np.float32) for value in inputs))
        return result.view(_Vector)


def filled(value: Any) -> Lanes:
    return np.full(WIDTH, value, np.float32).view(_Vector)


def load(array: Singles, start: int) -> Lanes:
    """The floats of a flat `array` from `start` on."""
    return filled(array[start : start + WIDTH])


def store(array: Singles, start: int, lanes: Lanes) -> None:
    array[start : start + WIDTH] = lanes


def shifted(lanes: Lanes, places: int) -> Lanes:
    """In each lane, what lies a constant number of `places` further on; zero past the ends."""
    return load(np.pad(np.asarray(lanes), WIDTH), WIDTH + places)


def total(lanes: Lanes) -> float:
    sums = np.asarray(lanes)
    while half := len(sums) // 2:
        sums = sums[:half] + sums[half:]
    return sums[0]  # type: ignore[no-any-return]


def where_above(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return filled(np.where(filled(left) > filled(right), filled(then), filled(otherwise)))


def square_root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)
