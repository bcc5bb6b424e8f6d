"""Names for the array types that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Items = NDArray[np.int32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any  # One row of `Records`.

_LINE_PAIR = 128  # Bytes. Processors load cache lines in pairs, or have lines this long.


def frozen(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A contiguous, read-only view of `values`.

    Numba compiles a kernel afresh for each layout and for read-only against writable arrays, so
    shared inputs all take this one form.
    """
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def lined_zeros(length: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a line of the processor's cache, so that rows do not straddle lines."""
    size = length * np.dtype(dtype).itemsize
    spare = np.zeros(size + _LINE_PAIR, np.uint8)
    skip = -spare.ctypes.data % _LINE_PAIR
    return spare[skip : skip + size].view(dtype)
