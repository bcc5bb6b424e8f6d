"""Work that several threads need, done once."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Kept = TypeVar("Kept")


class Memo:
    """Results by name. The first thread to ask for one makes it, and the others wait."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, threading.Lock] = {}
        self._results: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        """A copy for another process starts empty."""
        return Memo, ()

    def get(self, name: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._results:
                self._results[name] = make()
            result: Kept = self._results[name]
            return result
