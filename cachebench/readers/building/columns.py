"""The columns of a trace while they grow: one value for each event, in the order of the files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Each column's type, and the value of an event whose log lacks it.
_KINDS: dict[str, tuple[type, float]] = {
    "item": (np.int32, 0),
    "position": (np.int64, 0),
    "operation": (np.uint8, 0),
    "ttl": (np.float32, np.nan),
    "cost": (np.float32, np.nan),
    "status": (np.uint8, 0),
    "response": (np.uint16, 0),
    "chain": (np.int32, 0),
    "tokens": (np.int32, 0),
}
_ALWAYS_KEPT = ("item", "position")


class GrowingColumns:
    """A column takes no memory until it has a value that says something."""

    def __init__(self) -> None:
        self.events = 0
        # A bytearray grows in place, where joining arrays would need the memory twice.
        self._buffers: dict[str, bytearray] = {}

    def append(self, columns: Mapping[str, NDArray[Any]]) -> None:
        for name, values in columns.items():
            if name in self._buffers or name in _ALWAYS_KEPT or says_something(name, values):
                self._fill(name)
                self._buffers[name] += values.astype(_KINDS[name][0], copy=False).data
        self.events += len(columns["item"])

    def finish(self) -> dict[str, NDArray[Any]]:
        for name in self._buffers:
            self._fill(name)
        buffers, self._buffers = self._buffers, {}
        return {name: np.frombuffer(buffer, _KINDS[name][0]) for name, buffer in buffers.items()}

    def _fill(self, name: str) -> None:
        dtype, absent = _KINDS[name]
        buffer = self._buffers.setdefault(name, bytearray())
        if lacking := self.events - len(buffer) // np.dtype(dtype).itemsize:
            buffer += np.full(lacking, absent, dtype).data


def says_something(name: str, values: NDArray[Any]) -> bool:
    return bool(values.any() if _KINDS[name][1] == 0 else not np.isnan(values).all())
