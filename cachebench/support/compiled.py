"""How per-request loops become machine code: `@kernel` for a loop, `@inline` for its helpers.

Kernels are compiled without reference counting, which makes passing arrays to helpers free. In
return they cannot create arrays: the typed function that wraps a kernel allocates for it.
"""

import hashlib
import pickle
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils, event, serialize, types
from numba.extending import intrinsic, register_jitable

from cachebench.support import progress
from cachebench.support.errors import OutputError
from cachebench.support.files import written_whole

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_inlined_modules = {__name__}


def kernel(function: Function) -> Function:
    """Compile `function` on first call, keep it on disk, and run it without the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Let kernels call `function` at no cost. It remains an ordinary function for Python."""
    _inlined_modules.add(function.__module__)
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each compiled kernel, named by a hash of all that went into it.

    Numba's own cache goes by a file's path and date, and misses an edit to a helper in another.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            progress.notice("Compiling for this machine. It happens once, and takes some seconds.")
            return None
        from numba.core.compiler import CompileResult

        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        with suppress(OSError, OutputError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(path) as scratch:
                scratch.write_bytes(serialize.dumps(compiled._reduce()))

    def _path(self, signature: Any, codegen: Any) -> Path:
        module, name = self._function.__module__, self._function.__qualname__
        tools = sys.version_info[:2], numba.__version__, codegen.magic_tuple()
        made_of = repr((module, _source_digest(module), signature, tools))
        folder = numba.config.CACHE_DIR or Path(__file__).parents[1] / "__pycache__"
        return Path(folder) / f"{name}-{hashlib.sha256(made_of.encode()).hexdigest()[:32]}.kernel"


class _CompileClock(event.Listener, threading.local):  # type: ignore[misc]
    """Adds up, for each thread, its time in the compiler or waiting for it."""

    depth, entered, seconds = 0, 0.0, 0.0

    def on_start(self, _event: Any) -> None:
        if self.depth == 0:
            self.entered = time.perf_counter()
        self.depth += 1

    def on_end(self, _event: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.perf_counter() - self.entered


_compile_clock = _CompileClock()
event.register("numba:compiler_lock", _compile_clock)


def seconds_compiling() -> float:
    """The time that this thread has so far spent on compiling kernels or loading them."""
    return _compile_clock.seconds


@cache
def _source_digest(module: str) -> str:
    """A hash of `module` and of every module whose inlined helpers it can reach."""
    reached, waiting = {module}, [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            is_module = isinstance(value, ModuleType)
            home = value.__name__ if is_module else getattr(value, "__module__", None)
            if isinstance(home, str) and home in _inlined_modules and home not in reached:
                reached.add(home)
                waiting.append(home)
    files = (Path(str(sys.modules[name].__file__)) for name in sorted(reached))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


if TYPE_CHECKING or numba.config.DISABLE_JIT:

    def prefetch_row(array: Any, row: Any) -> None: ...

    def float_bits(value: float) -> int:
        return int.from_bytes(struct.pack("<d", value), "little", signed=True)

else:

    @intrinsic
    def prefetch_row(_typing, array, row):
        """Ask the processor to start loading `array[row]`. Any row is safe, even out of range."""

        def generate(context, builder, signature, arguments):
            data = context.make_array(array)(context, builder, arguments[0])
            stride = cgutils.unpack_tuple(builder, data.strides)[0]
            offset = builder.mul(stride, context.cast(builder, arguments[1], row, types.intp))
            address = builder.gep(builder.bitcast(data.data, cgutils.voidptr_t), [offset])
            word = ir.IntType(32)
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
            for_reading, keep_close, as_data = word(0), word(3), word(1)
            builder.call(hint, [address, for_reading, keep_close, as_data])
            return context.get_dummy_value()

        return types.void(array, row), generate

    @intrinsic
    def float_bits(_typing, value):
        """The bits of a float64, which order non-negative values as the values themselves do."""

        def generate(context, builder, signature, arguments):
            return builder.bitcast(arguments[0], ir.IntType(64))

        return types.int64(types.float64), generate
