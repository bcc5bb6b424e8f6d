"""Each event's item and each item's size, worked out on another core while reading goes on."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from cachebench.io.readers.building.keys import KeyTable, StoredKeys
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.spilling import GrowingArray
from cachebench.trace.events import Codes

_REQUESTED, _RESIZED = 1, 2
_BATCHES_BEHIND = 3


class ItemCollector:
    def __init__(self) -> None:
        self.table = KeyTable()
        self._item, self._size, self._seen = GrowingArray(np.int32), bytearray(), bytearray()
        self._waiting: deque[Future[None]] = deque()
        self.has_changing_sizes = False
        """Whether an item was logged with two sizes."""

    @contextmanager
    def working(self) -> Iterator[None]:
        """`add` may be called within this block. All that was added is done when it ends."""
        with ThreadPoolExecutor(1) as self._worker:
            yield
            while self._waiting:
                self._waiting.popleft().result()

    def add(self, key: Cells, size: Floats | None, is_request: Flags) -> None:
        self._waiting.append(self._worker.submit(self._number, key, size, is_request))
        if len(self._waiting) > _BATCHES_BEHIND:
            self._waiting.popleft().result()

    @property
    def resized(self) -> int:
        """How many items were logged with a larger size after their first request."""
        return self._seen.count(_RESIZED)

    def finish(self) -> tuple[Items, StoredKeys, Integers | None]:
        """Each event's item, and each item's key and size."""
        keys, size = self.table.finish(), np.frombuffer(self._size, np.int64)
        largest = np.maximum(np.pad(size, (0, len(keys) - len(size))), 1) if size.any() else None
        return self._item.finish(), keys, largest

    def _number(self, key: Cells, size: Floats | None, is_request: Flags) -> None:
        item = self.table.number(key)
        self._item.extend(item)
        if size is not None:
            self._size += bytes(8 * self.table.items - len(self._size))
            self._seen += bytes(self.table.items - len(self._seen))
            largest, seen = np.frombuffer(self._size, np.int64), np.frombuffer(self._seen, np.uint8)
            self.has_changing_sizes |= _keep_largest(item, size, is_request, largest, seen)


@kernel
def _keep_largest(
    item: Items, size: Floats, is_request: Flags, largest: Integers, seen: Codes
) -> bool:
    """Return whether any size differs from an earlier one."""
    differs = False
    for row in range(len(item)):
        differs |= (size[row] != largest[item[row]]) & (size[row] > 0) & (largest[item[row]] > 0)
        if size[row] > largest[item[row]]:
            if seen[item[row]] and largest[item[row]]:  # A size of 0 was not logged at all.
                seen[item[row]] = _RESIZED
            largest[item[row]] = int(size[row])
        if is_request[row] and not seen[item[row]]:
            seen[item[row]] = _REQUESTED
    return differs
