"""Progress of long work. The library reports it here; it is shown only if someone is watching."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

Update = Callable[[float], None]
Preview = Callable[[str], None]


class Watcher(Protocol):
    def task(self, label: str, total: float | None) -> AbstractContextManager[Update]: ...

    def previews(self) -> AbstractContextManager[Preview]: ...

    def notice(self, message: str) -> None: ...


_watchers: list[Watcher] = []


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Send the progress of all work within the block to `watcher`."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextmanager
def task(label: str, total: float | None = None) -> Iterator[Update]:
    """Mark a stretch of work. Call the yielded function with how much of `total` is done."""
    if _watchers:
        with _watchers[-1].task(label, total) as update:
            yield update
    else:
        yield lambda _done: None


@contextmanager
def previews() -> Iterator[Preview]:
    """Call the yielded function with each part of a result as it is ready. It is shown for now."""
    if _watchers:
        with _watchers[-1].previews() as preview:
            yield preview
    else:
        yield lambda _line: None


def notice(message: str) -> None:
    """Explain a wait."""
    if _watchers:
        _watchers[-1].notice(message)
