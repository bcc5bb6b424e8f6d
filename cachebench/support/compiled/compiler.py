"""Numba, told how to compile kernels and where to keep them."""

import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize, types
from numba.extending import register_jitable

from cachebench.support import progress
from cachebench.support.compiled import lane_instructions  # noqa: F401
from cachebench.support.compiled.fingerprint import fingerprint, helpers
from cachebench.support.errors import OutputError
from cachebench.support.files import written_whole

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first call, keep it on disk, and run it without the GIL."""
    helpers.add(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Let kernels call `function` at no cost. It remains an ordinary function for Python."""
    helpers.add(function)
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
        tools = sys.version_info[:2], numba.__version__, codegen.magic_tuple()
        key = fingerprint(self._function, repr((signature, tools)), list(_classes(signature)))
        folder = numba.config.CACHE_DIR or Path(__file__).parents[2] / "__pycache__"
        return Path(folder) / f"{self._function.__name__}-{key[:32]}.kernel"


def _classes(kinds):
    for kind in kinds:
        yield getattr(kind, "instance_class", None)
        if isinstance(kind, types.BaseTuple):
            yield from _classes(kind)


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
