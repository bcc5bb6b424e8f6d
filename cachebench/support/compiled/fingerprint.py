"""A hash of exactly what goes into a kernel's machine code.

That is its byte code and, followed from there, each helper, constant, enum and named tuple that it
names, in whatever module. So an edit recompiles the kernels that it affects, and no others.
"""

import hashlib
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

helpers: set[FunctionType] = set()
"""The functions that kernels may call."""

_INSTRUCTIONS = {
    f"{__package__}.primitives": "instructions.py",
    f"{__package__}.lanes": "lane_instructions.py",
}
_VERSIONED_LIBRARIES = ("numpy", "math", "numba")


def fingerprint(*values: Any) -> str:
    return hashlib.sha256(_describe(values, {}).encode()).hexdigest()


def _describe(value: Any, seen: dict[Any, int]) -> str:
    if isinstance(value, Enum):
        return f"{_describe(type(value), seen)}.{value.name}"
    if isinstance(value, np.ndarray | np.generic):
        content = hashlib.sha256(value.tobytes()).hexdigest()
        return f"{value.dtype!r}{value.shape}{content}"
    if value is None or isinstance(value, int | float | complex | str | bytes | np.dtype):
        return repr(value)
    if isinstance(value, tuple | list):
        parts = ",".join(_describe(part, seen) for part in value)
        return f"{_describe(type(value), seen)}({parts})"
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, CodeType):
        shape = value.co_code, value.co_exceptiontable, value.co_argcount, value.co_kwonlyargcount
        names = value.co_names, value.co_varnames, value.co_freevars
        return f"{shape}{names}{_describe(value.co_consts, seen)}"
    function = getattr(value, "py_func", value)
    if isinstance(function, FunctionType | type):
        if function in seen:
            return f"#{seen[function]}"
        seen[function] = len(seen)
        is_compiled = function is not value or function in helpers
        return function.__name__ + _describe_definition(function, is_compiled, seen)
    return str(getattr(value, "__name__", type(value).__name__))


def _describe_definition(value: Any, is_compiled: bool, seen: dict[Any, int]) -> str:
    if is_compiled:
        return _describe([value.__code__, value.__defaults__, *_named_by(value)], seen)
    if value.__module__ in _INSTRUCTIONS:
        return _file_digest(_INSTRUCTIONS[value.__module__])
    if isinstance(value, type) and issubclass(value, Enum):
        return repr([(name, member.value) for name, member in value.__members__.items()])
    if isinstance(value, type) and hasattr(value, "_fields"):
        methods = [m for m in vars(value).values() if isinstance(m, FunctionType) and m in helpers]
        defaults = getattr(value, "_field_defaults", {})
        return _describe([value.__module__, value._fields, *defaults.items(), *methods], seen)
    return str(value.__module__)


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The values that `function` takes from its closure, its module and the modules in those."""
    names = list(dict.fromkeys(_names_in(function.__code__)))
    found = [cell.cell_contents for cell in function.__closure__ or ()]
    found += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for value in found:
        yield value
        is_module = isinstance(value, ModuleType)
        if is_module and value.__name__ not in _VERSIONED_LIBRARIES and value not in opened:
            opened.add(value)
            found += [vars(value)[name] for name in names if name in vars(value)]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _file_digest(name: str) -> str:
    return hashlib.sha256(Path(__file__).with_name(name).read_bytes()).hexdigest()
