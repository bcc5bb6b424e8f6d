"""Keeps caches whole across `os.fork`, which copies their locks but only one of the threads."""

import os
import threading
from typing import Protocol
from weakref import WeakValueDictionary

_PATIENCE = 2.0  # Seconds. A lock's holder may be waiting for the very thread that forks.


class Forkable(Protocol):
    _lock: threading.RLock

    def _after_fork(self, is_whole: bool) -> None:
        """In the child, with a new lock. Not whole if another thread was changing it."""


class _Held(threading.local):
    owners: list[tuple[Forkable, bool]]


_owners: WeakValueDictionary[int, Forkable] = WeakValueDictionary()
_held = _Held()


def guard_against_forks(owner: Forkable) -> None:
    _owners[id(owner)] = owner


def _before() -> None:
    owners = [owner for reference in _owners.valuerefs() if (owner := reference()) is not None]
    owners.sort(key=id)  # Two threads that fork at once take the locks in one order.
    _held.owners = [(owner, owner._lock.acquire(timeout=_PATIENCE)) for owner in owners]


def _in_parent() -> None:
    for owner, is_held in vars(_held).pop("owners", ()):
        if is_held:
            owner._lock.release()


def _in_child() -> None:
    for owner, is_held in vars(_held).pop("owners", ()):
        owner._lock = threading.RLock()
        owner._after_fork(is_held)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)
