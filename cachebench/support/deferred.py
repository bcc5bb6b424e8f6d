"""Libraries that are imported on first use. Each takes longer to load than a short replay to run.

A module that takes `pl` from here postpones its annotations, and uses `pl` only inside functions.
"""

import threading
from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["optimize", "pl", "special"]

_importing = threading.RLock()  # Threads that import parts of one package can see it half made.


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Inspecting a module's names must not load it.
            raise AttributeError(name)
        with _importing:
            return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import polars as pl
    from scipy import optimize, special
else:
    pl, optimize, special = map(_Deferred, ("polars", "scipy.optimize", "scipy.special"))
