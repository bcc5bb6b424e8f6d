"""Machine code made callable. This needs llvmlite alone, which loads far sooner than numba."""

import ctypes
import os
import pickle
import sys
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from llvmlite import binding

from cachebench.support.compiled.arguments import c_types, result_type
from cachebench.support.compiled.store import MachineCode

_RETURNED, _RETURNED_NONE = 0, -2
_NUMBA_SETTINGS = "BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "DEBUGINFO", "ENABLE_AVX", "OPT"


class _Raised(ctypes.Structure):
    _fields_ = (("pickled", ctypes.c_void_p), ("length", ctypes.c_int32))


@cache
def target() -> str:
    """The processor that code is compiled for, and the settings of numba that change the code."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]
    return repr((binding.get_process_triple(), binding.get_host_cpu_name(), features, settings))


class Linked:
    """A kernel's code for one kind of arguments, in this process's memory."""

    def __init__(self, code: MachineCode, kind: Any) -> None:
        # An engine each, since names in code from different processes may clash.
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        if sys.platform == "win32" or not all(map(binding.address_of_symbol, code.needs)):
            import_module("numba.core.registry").cpu_target.target_context.refresh()
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.image))
        self._engine.finalize_object()
        pointer = ctypes.c_void_p
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, pointer, pointer, *c_types(kind))
        self._function = prototype(self._engine.get_function_address(code.entry))
        self._result = None if code.returns is None else result_type(code.returns)
        self._slot = ctypes.c_int64 * (
            1 + (0 if self._result is None else self._result.itemsize // 8)
        )

    def __call__(self, flat: list[Any]) -> Any:
        slot, raised = self._slot(), ctypes.POINTER(_Raised)()
        status = self._function(slot, ctypes.byref(raised), *flat)
        if status not in (_RETURNED, _RETURNED_NONE):
            pickled = ctypes.string_at(raised.contents.pickled, raised.contents.length)
            error, arguments, _place = pickle.loads(pickled)
            raise error(*arguments)
        if status == _RETURNED_NONE or self._result is None:
            return None
        return np.frombuffer(slot, self._result, 1).item()
