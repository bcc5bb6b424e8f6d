"""Machine code made callable. This needs llvmlite alone, which loads far sooner than numba."""

import ctypes
import os
import pickle
import sys
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from llvmlite import binding, ir

from cachebench.support.compiled.arguments import c_types, result_type
from cachebench.support.compiled.store import MachineCode

_SUCCESSES = _RETURNED, _RETURNED_NONE = 0, -2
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
        self._engine = _new_engine("")
        if sys.platform == "win32" or not all(map(binding.address_of_symbol, code.needs)):
            import_module("numba")  # Waits for any other thread that is importing it.
            import_module("numba.core.registry").cpu_target.target_context.refresh()
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.image))
        self._engine.finalize_object()
        pointer = ctypes.c_void_p
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, pointer, pointer, *c_types(kind))
        self._address = self._engine.get_function_address(code.entry)
        self._function = prototype(self._address)
        self._result = None if code.returns is None else result_type(code.returns)
        self._slot = ctypes.c_int64 * (
            1 + (0 if self._result is None else self._result.itemsize // 8)
        )

    def __call__(self, flat: list[Any]) -> Any:
        slot, raised = self._slot(), ctypes.POINTER(_Raised)()
        status = self._function(slot, ctypes.byref(raised), *flat)
        if status not in _SUCCESSES:
            pickled = ctypes.string_at(raised.contents.pickled, raised.contents.length)
            error, arguments, _place = pickle.loads(pickled)
            raise error(*arguments)
        if status == _RETURNED_NONE or self._result is None:
            return None
        return np.frombuffer(memoryview(slot), self._result, 1).item()

    def bound(self, flat: list[Any]) -> Any:
        """A function of no arguments that makes this call and keeps the GIL, compiled here."""
        word, pointer = ir.IntType(64), ir.PointerType()
        module = ir.Module()
        caller = ir.Function(module, ir.FunctionType(ir.VoidType(), []), "call")
        builder = ir.IRBuilder(caller.append_basic_block())

        def call(address: int | None, returned: Any, arguments: list[Any]) -> Any:
            shape = ir.FunctionType(returned, [argument.type for argument in arguments])
            return builder.call(builder.inttoptr(word(address), shape.as_pointer()), arguments)

        slots = builder.alloca(word, ctypes.sizeof(self._slot) // 8), builder.alloca(pointer)
        values = map(_constant, self._function.argtypes[2:], flat)
        status = call(self._address, ir.IntType(32), [*slots, *values])
        failures = (builder.icmp_signed("!=", status, status.type(ok)) for ok in _SUCCESSES)
        with builder.if_then(builder.and_(*failures)):
            set_error = ctypes.cast(ctypes.pythonapi.PyErr_SetNone, ctypes.c_void_p).value
            call(set_error, ir.VoidType(), [word(id(RuntimeError))])
        builder.ret_void()
        engine = _new_engine(str(module))
        function: Any = ctypes.PYFUNCTYPE(None)(engine.get_function_address("call"))
        function.engine = engine
        return function


def _constant(c_type: Any, value: Any) -> Any:
    if c_type in (ctypes.c_float, ctypes.c_double):
        return (ir.FloatType() if c_type is ctypes.c_float else ir.DoubleType())(value)
    return ir.IntType(8 * ctypes.sizeof(c_type))(int(value))


def _new_engine(assembly: str) -> Any:
    """Each piece of code has its own, since names that different processes chose may clash."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
    module = binding.parse_assembly(assembly)
    module.triple = machine.triple
    return binding.create_mcjit_compiler(module, machine)
