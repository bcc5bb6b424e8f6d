"""What a log may say beyond who was requested and when. A column that it lacks is None."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.support.spilling import pieces

Codes = NDArray[np.uint8]


class Operation(IntEnum):
    READ = 0
    WRITE = 1
    DELETE = 2
    EXPIRE = 3  # Gives a stored item a new time to live, and nothing else.


COUNTED_OPERATIONS = (Operation.READ, Operation.WRITE, Operation.DELETE)


class Status(IntEnum):
    """What the server's own cache did with a request, by its log."""

    UNKNOWN = 0
    HIT = 1
    MISS = 2
    EXPIRED = 3  # A miss for an item that was held, but too old.
    UNCACHEABLE = 4  # A miss that the server did not try to store.


@dataclass(frozen=True, eq=False)
class Attribute:
    """A further column of a log, as exact text. Each distinct value is stored once."""

    codes: Items
    """Each event's place in `values`."""
    values: pl.Series
    """The empty text stands for a value that is not logged."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "codes", frozen(self.codes, np.int32))

    @classmethod
    def of(cls, texts: pl.Series) -> Attribute:
        texts = texts.cast(pl.String).fill_null("")
        values = texts.unique(maintain_order=True)
        return cls(texts.replace_strict(values, np.arange(len(values))).to_numpy(), values)

    def select(self, rows: slice | NDArray[Any]) -> Attribute:
        return Attribute(self.codes[rows], self.values)

    def to_polars(self) -> pl.Series:
        return self.values.gather(self.codes)

    def numbers(self) -> Floats:
        """Each event's value as a number, or NaN."""
        numbers = self.values.str.strip_chars().cast(pl.Float64, strict=False).to_numpy()
        return np.asarray(numbers[self.codes], np.float64)


@dataclass(frozen=True, eq=False)
class _Columns:
    """Read-only arrays of one length, each in the type that `_DTYPES` gives it."""

    attributes: Mapping[str, Attribute] = field(default_factory=dict, kw_only=True)
    """Further columns, by their names in the log."""

    _DTYPES: ClassVar[dict[str, type]]

    def __post_init__(self) -> None:
        for name, column in self.columns().items():
            object.__setattr__(self, name, frozen(column, self._DTYPES[name]))

    def columns(self) -> dict[str, NDArray[Any]]:
        """Those that are present."""
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: named[name] for name in self._DTYPES if named[name] is not None}

    def select(self, rows: slice | NDArray[Any]) -> Self:
        columns: dict[str, Any] = {name: column[rows] for name, column in self.columns().items()}
        attributes = {name: each.select(rows) for name, each in self.attributes.items()}
        return replace(self, **columns, attributes=attributes)

    def require_length(self, rows: int) -> None:
        codes = ((name, attribute.codes) for name, attribute in self.attributes.items())
        for name, column in (*self.columns().items(), *codes):
            if column.shape != (rows,):
                raise InputError(f"a trace's column {name} has {len(column)} rows, not {rows}.")


@dataclass(frozen=True, eq=False)
class Details(_Columns):
    """One value for each request."""

    operation: Codes | None = None
    """An `Operation`, where writes are requests too, as in block formats."""
    ttl: NDArray[np.float32] | None = None
    """Seconds that the response may be kept: infinite for no limit, NaN if it is not logged."""
    cost: NDArray[np.float32] | None = None
    """The time or money that fetching it took; NaN if it is not logged."""
    status: Codes | None = None
    """A `Status`."""
    response: NDArray[np.uint16] | None = None
    """The HTTP status code; 0 if it is not logged."""
    depth: Items | None = None
    """Its place in its chain, from 0. A chain's requests are adjacent and in order."""
    tokens: Items | None = None
    """The length of its chain's whole prompt."""
    size: Integers | None = None
    """The size that it logged, or 0. Kept only if a write or a refetch ever changes a size."""
    latency: NDArray[np.float32] | None = None
    """Seconds that a fetch for it took; NaN if that is not known."""
    is_unfilled: NDArray[np.bool_] | None = None
    """Whether the application leaves the item absent after a miss."""

    _DTYPES: ClassVar[dict[str, type]] = {
        "operation": np.uint8,
        "ttl": np.float32,
        "cost": np.float32,
        "status": np.uint8,
        "response": np.uint16,
        "depth": np.int32,
        "tokens": np.int32,
        "size": np.int64,
        "latency": np.float32,
        "is_unfilled": np.bool_,
    }


@dataclass(frozen=True, eq=False)
class Changes(_Columns):
    """The writes and deletes that are not requests, in order. They are replayed, never scored.

    They stand apart from the requests, so that whatever needs requests alone never sees them.
    """

    position: Integers
    """How many requests come before it."""
    time: Floats
    item: Items
    """The trace's item; or, from the trace's count of items on, a place in `other_keys`."""
    operation: Codes
    other_keys: pl.Series
    """The keys that are changed but never requested. They take room, but are not items."""
    other_sizes: Integers | None = None
    """Their sizes in bytes, if the trace has sizes."""
    ttl: NDArray[np.float32] | None = None
    """As in `Details`."""
    size: Integers | None = None
    """As in `Details`."""

    _DTYPES: ClassVar[dict[str, type]] = {
        "position": np.int64,
        "time": np.float64,
        "item": np.int32,
        "operation": np.uint8,
        "ttl": np.float32,
        "size": np.int64,
    }

    def check(self, requests: int, items: int, sized: bool) -> None:
        """Kernels index without checks, so nothing malformed may reach them."""
        self.require_length(len(self.item))
        others = len(self.other_keys)
        earlier, later = self.position[:-1], self.position[1:]
        in_order = all((earlier[piece] <= later[piece]).all() for piece in pieces(len(later)))
        in_order &= self.position.min(initial=0) >= 0 and self.position.max(initial=0) <= requests
        known = self.item.min(initial=0) >= 0 and self.item.max(initial=0) < items + others
        sizes = None if self.other_sizes is None else len(self.other_sizes)
        if not (in_order and known and sizes == (others if sized else None)):
            raise InputError("a trace's writes and deletes do not match its requests.")
