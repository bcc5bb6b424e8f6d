"""From a Python function to machine code, by numba."""

from enum import IntEnum
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from cachebench.support.compiled import lane_instructions, methods  # noqa: F401
from cachebench.support.compiled.arguments import ArrayKind, TupleKind, c_types
from cachebench.support.compiled.fingerprint import helpers
from cachebench.support.compiled.store import MachineCode

_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
_registered: set[FunctionType] = set()


def translate(function: FunctionType, kind: TupleKind) -> MachineCode:
    """Compile `function` for arguments of the given kinds."""
    with global_compiler_lock:
        for helper in helpers - _registered:
            register_jitable(forceinline=True, **_OPTIONS)(helper)
            _registered.add(helper)
        cpu_target.target_context.refresh()
        signature = tuple(map(numba_type, kind.parts))
        dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher.compile(signature)
        (compiled,) = dispatcher.overloads.values()
        library, entry = compiled.library, compiled.fndesc.mangled_name
        passed = len(list(library.get_function(entry).arguments))
        if library.has_dynamic_globals or passed != 2 + len(c_types(kind)):
            raise TypeError(f"{function.__name__} uses a value that cannot be stored or passed")
        names = *library._final_module.functions, *library._final_module.global_variables
        needs = [n.name for n in names if n.is_declaration and not n.name.startswith("llvm.")]
        returns = _returned(compiled.signature.return_type)
        return MachineCode(entry, returns, needs, library._get_compiled_object())


def numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        element = numba.from_dtype(kind.dtype)
        is_read_only = not kind.is_writable
        return types.Array(
            element, kind.dimensions, kind.layout, is_read_only, aligned=kind.is_aligned
        )
    if isinstance(kind, TupleKind):
        parts = [numba_type(part) for part in kind.parts]
        return types.BaseTuple.from_types(parts, kind.tuple_class)
    if isinstance(kind, np.dtype):
        return numba.from_dtype(kind)
    if isinstance(kind, type):
        member = types.IntEnumMember if issubclass(kind, IntEnum) else types.EnumMember
        return member(kind, types.int64)
    return cpu_target.typing_context.resolve_value_type(kind)


def _returned(kind: Any) -> Any:
    kind = types.unliteral(kind)
    if kind == types.none:
        return None
    if isinstance(kind, types.BaseAnonymousTuple):
        return [_returned(part) for part in kind]
    if isinstance(kind, types.EnumMember):
        return _returned(kind.dtype)
    if isinstance(kind, types.Boolean | types.Integer | types.Float):
        return str(kind)
    raise TypeError(f"a kernel returns None, a number or a plain tuple of numbers, not {kind}")
