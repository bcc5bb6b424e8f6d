"""A trace's keys, which become a Series only when someone asks for them."""

from __future__ import annotations

from typing import Any, Protocol

from cachebench.support.deferred import pl


class PendingKeys(Protocol):
    def __len__(self) -> int: ...

    def to_polars(self) -> pl.Series: ...

    def texts(self, items: slice) -> list[str]: ...


def key_texts(trace: Any, items: slice) -> list[str]:
    """A few of a trace's keys, without making a Series of them all."""
    keys = vars(trace)["keys"]
    return list(keys.texts(items) if hasattr(keys, "texts") else keys[items])


class KeysField:
    """A field that takes pending keys or a Series, and gives a Series."""

    def __set__(self, trace: Any, keys: pl.Series | PendingKeys) -> None:
        vars(trace)["keys"] = keys

    def __get__(self, trace: Any, _owner: Any = None) -> pl.Series:
        if trace is None:
            raise AttributeError("keys")  # Tells `dataclass` that there is no default.
        keys: pl.Series | PendingKeys = vars(trace)["keys"]
        if not isinstance(keys, pl.Series):
            keys = vars(trace)["keys"] = keys.to_polars()
        return keys
