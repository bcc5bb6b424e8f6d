"""Polars, imported on first use. It takes longer to load than a short replay takes to run.

A module that takes `pl` from here postpones its annotations, and uses `pl` only inside functions.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["pl"]


class _Polars:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Inspecting a module's names must not load it.
            raise AttributeError(name)
        return getattr(import_module("polars"), name)


if TYPE_CHECKING:
    import polars as pl
else:
    pl = _Polars()
