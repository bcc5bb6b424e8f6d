"""The columns of a trace while they grow: one value for each event, in the order of the files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.building.keys import KeyTable
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Items
from cachebench.support.deferred import pl
from cachebench.support.spilling import GrowingArray, pieces

ATTRIBUTE = "attribute "
"""Before an attribute's name, it names the column of its codes."""

# Each column's type, and the value of an event whose log lacks it.
_KINDS: dict[str, tuple[type, float]] = {
    "position": (np.int64, 0),
    "size": (np.int64, 0),
    "operation": (np.uint8, 0),
    "ttl": (np.float32, np.nan),
    "cost": (np.float32, np.nan),
    "status": (np.uint8, 0),
    "response": (np.uint16, 0),
    "chain": (np.int32, 0),
    "tokens": (np.int32, 0),
}


class GrowingColumns:
    """A column takes no memory until it has a value that says something."""

    def __init__(self) -> None:
        self.events = 0
        self._columns: dict[str, GrowingArray] = {}
        self._values: dict[str, KeyTable] = {}

    def append(self, events: int, columns: Mapping[str, NDArray[Any]]) -> None:
        for name, values in columns.items():
            if (
                name in self._columns
                or name.startswith(("position", ATTRIBUTE))
                or says_something(name, values)
            ):
                self._filled(name).extend(values)
        self.events += events

    def encode(self, attribute: str, cells: Cells) -> Items:
        """The codes of an attribute's `cells`. That of the empty text is 0."""
        if attribute not in self._values:
            self._values[attribute] = KeyTable()
            self._values[attribute].number(Cells.of_strings([""]))
        if not (is_empty := cells.is_empty).any():
            return self._values[attribute].number(cells)
        codes = np.zeros(len(cells), np.int32)
        if len(filled := np.flatnonzero(~is_empty)):
            codes[filled] = self._values[attribute].number(cells[filled])
        return codes

    def attribute_values(self) -> dict[str, pl.Series]:
        return {name: table.finish().to_polars() for name, table in self._values.items()}

    def finish(self) -> dict[str, NDArray[Any]]:
        return {name: self._filled(name).finish() for name in self._columns}

    def _filled(self, name: str) -> GrowingArray:
        dtype, absent = (np.int32, 0) if name.startswith(ATTRIBUTE) else _KINDS[name]
        if name not in self._columns:
            self._columns[name] = GrowingArray(dtype)
        column = self._columns[name]
        for piece in pieces(self.events - len(column)):
            column.extend(np.full(piece.stop - piece.start, absent, dtype))
        return column


def says_something(name: str, values: NDArray[Any]) -> bool:
    if _KINDS[name][1] == 0:
        return bool(values.any())
    return not all(np.isnan(values[piece]).all() for piece in pieces(len(values)))
