"""The two decorators. Numba itself is imported only when a kernel has to be compiled."""

import inspect
import os
import threading
import time
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from importlib import import_module
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from cachebench.support import progress
from cachebench.support.compiled import store
from cachebench.support.compiled.arguments import flatten
from cachebench.support.compiled.fingerprint import fingerprint, helpers
from cachebench.support.errors import CachebenchError

Function = TypeVar("Function", bound=Callable[..., Any])

NUMBA_SERIES = "0.68"
"""The releases whose private interfaces this package uses. pyproject.toml allows the same."""
IS_PLAIN_PYTHON = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

_MEND = f"Install one that fits: pip install 'numba=={NUMBA_SERIES}.*'"
_FORMAT = 1  # Raise it if an edit to compiler.py or methods.py changes the code or its calling.


def kernel(function: Function) -> Function:
    """Compile `function` on first call, keep it on disk, and run it without the GIL."""
    return cast(Function, Kernel(cast(FunctionType, inline(function))))


def inline(function: Function) -> Function:
    """Let kernels call `function` at no cost. It remains an ordinary function for Python."""
    helpers.add(cast(FunctionType, function))
    return function


def bind(function: Callable[..., Any], *arguments: Any) -> Callable[[], object]:
    """A kernel with all its arguments fixed, for calls too short to bear their conversion.

    It keeps the GIL and drops the result: what varies goes in and out through an array. Any error
    that the kernel raises becomes a RuntimeError.
    """
    if IS_PLAIN_PYTHON:
        return partial(function, *arguments)
    flat: list[Any] = []
    bound = cast(Kernel, function).linked(flatten(arguments, flat)).bound(flat)
    bound.kept_alive = function, arguments
    return cast(Callable[[], object], bound)


class Kernel:
    """A function, and its machine code for each kind of arguments that it has been called with."""

    def __init__(self, function: FunctionType) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.signatures: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.py_func.__code__.co_argcount:
            bound = self._signature.bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        if IS_PLAIN_PYTHON:
            with np.errstate(all="ignore"):
                return self.py_func(*arguments)
        flat: list[Any] = []
        kind = flatten(arguments, flat)
        return (self.signatures.get(kind) or self.linked(kind))(flat)

    @cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """Numba's hook: a kernel that another calls is inlined, like any helper."""
        return _compiler().numba_type(self.py_func)

    def linked(self, kind: Any) -> Any:
        """The code for one kind of arguments: from memory, from a file or from the compiler."""
        started = time.perf_counter()
        linking = _imported(f"{__package__}.linking")
        with self._lock:
            if kind not in self.signatures:
                key = fingerprint(self.py_func, kind, NUMBA_SERIES, _FORMAT, linking.target())
                name = f"{self.py_func.__name__.strip('<>')}-{key[:32]}.kernel"
                if (code := store.load(name)) is None:
                    progress.notice(
                        "Compiling for this machine. It happens once, and takes some seconds."
                    )
                    code = _compiler().translate(self.py_func, kind)
                    store.save(name, code)
                self.signatures[kind] = linking.Linked(code, kind)
        _clock.seconds += time.perf_counter() - started
        return self.signatures[kind]


def _compiler() -> Any:
    version = _imported("numba").__version__
    if not version.startswith(f"{NUMBA_SERIES}."):
        raise CachebenchError(
            f"numba {version} is installed, but {NUMBA_SERIES} is needed. {_MEND}"
        )
    return _imported(f"{__package__}.compiler")


def _imported(module: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, AttributeError) as error:
        raise CachebenchError(f"the installed numba cannot be used ({error}). {_MEND}") from error


class _Clock(threading.local):
    seconds = 0.0


_clock = _Clock()


def seconds_compiling() -> float:
    """The time that this thread has so far spent on compiling kernels or loading them."""
    return _clock.seconds
