"""Python's values as a kernel's machine code takes and returns them: numba's calling convention.

A value has a *kind*, which is all that the code depends on, and is passed as a run of C values.
"""

import ctypes
from enum import Enum
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np


class ArrayKind(NamedTuple):
    dtype: np.dtype[Any]
    dimensions: int
    layout: str
    is_writable: bool
    is_aligned: bool


class TupleKind(NamedTuple):
    tuple_class: type
    parts: tuple[Any, ...]


_NUMBERS = {bool: np.dtype(np.bool_), int: np.dtype(np.int64), float: np.dtype(np.float64)}
# `array.ctypes.data` and a named tuple's constructor would triple the cost of an argument. In
# numpy's C interface, an array's first field is the pointer to its data.
_pointer_at, _DATA_FIELD = ctypes.c_ssize_t.from_address, object.__basicsize__
_make: Any = tuple.__new__


def flatten(value: Any, flat: list[Any]) -> Any:
    """Append the C values of `value` to `flat`, and return its kind."""
    if isinstance(value, np.ndarray):
        flags, data = value.flags, _pointer_at(id(value) + _DATA_FIELD).value
        flat += (0, 0, value.size, value.itemsize, data, *value.shape, *value.strides)
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return _make(ArrayKind, (value.dtype, value.ndim, layout, flags.writeable, flags.aligned))
    if type(value) in _NUMBERS:
        flat.append(value)
        if type(value) is int and not -(2**63) <= value < 2**63:
            return np.uint64(value).dtype  # Raises an error if that is too small, too.
        return _NUMBERS[type(value)]
    if isinstance(value, tuple):
        return _make(TupleKind, (type(value), tuple([flatten(part, flat) for part in value])))
    if isinstance(value, np.void):
        flat.append(value.__array_interface__["data"][0])
        return value.dtype
    if isinstance(value, np.generic):
        flat.append(value.item())
        return value.dtype
    if isinstance(value, Enum):
        flat.append(int(value.value))
        return type(value)
    function = getattr(value, "py_func", value)
    if value is None or isinstance(function, FunctionType):
        flat.append(0)
        return function
    raise TypeError(f"a kernel cannot take a {type(value).__name__}")


def c_types(kind: Any) -> list[Any]:
    """The types of the C values that `flatten` gives for `kind`."""
    if isinstance(kind, ArrayKind):
        return [ctypes.c_ssize_t] * (5 + 2 * kind.dimensions)
    if isinstance(kind, TupleKind):
        return [c_type for part in kind.parts for c_type in c_types(part)]
    if isinstance(kind, np.dtype) and kind.names is None:
        return [np.ctypeslib.as_ctypes_type(kind)]
    return [ctypes.c_int64 if isinstance(kind, type) else ctypes.c_ssize_t]


def result_type(returned: str | list[Any]) -> np.dtype[Any]:
    """The layout of a result: `returned` names a number's type, or is a list for a tuple."""
    if isinstance(returned, list):
        return np.dtype([("", result_type(part)) for part in returned], align=True)
    return np.dtype(returned)
