"""What the recorder needs of a running server."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.rows.table import RowBatch
from cachebench.support.deferred import pl

Statistics = dict[str, float]


class ServerError(Exception):
    """The server cannot be reached, or is lost. The message is a clause without any password."""


class RefusedError(ServerError):
    """The server is there, but refuses a command."""


class LiveServer(ABC):
    """Only `receive` is called from a second thread."""

    place: str
    """Where it is, without credentials."""
    name: str
    version: str
    settings: dict[str, str]
    warnings: list[str]

    counters: ClassVar[tuple[str, str]]
    """The statistics that count its hits and its misses."""
    example: ClassVar[bytes]
    """Lines of its log, with which to load the parser before any command waits for it."""

    @abstractmethod
    def connect(self) -> None:
        """Learn its name, version and settings."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def statistics(self) -> Statistics:
        """Numbers by the server's own names, and `keys`."""

    @abstractmethod
    def cost(self, statistics: Statistics) -> str:
        """What a recording will take of it. Raises `ServerError` if that is too much."""

    @abstractmethod
    def survey(self, most: int) -> Iterator[pl.DataFrame]:
        """Up to `most` of its keys, taken at random, a few at a time."""

    @abstractmethod
    def measure(self, keys: pl.Series) -> Iterator[pl.DataFrame]:
        """A survey of these keys, if the log does not show their sizes."""

    @abstractmethod
    def watch(self) -> None:
        """Start its log of commands."""

    @abstractmethod
    def unwatch(self) -> None: ...

    @abstractmethod
    def receive(self) -> bytes:
        """Wait for the next line of that log, and give it without its end."""

    @abstractmethod
    def time_of(self, line: bytes) -> float | None: ...

    @abstractmethod
    def strain(self, first: Statistics, latest: Statistics, lag: float) -> str | None:
        """Why recording must stop, if it must. The log came up to `lag` seconds late."""

    @abstractmethod
    def parse(self, blocks: Iterable[Block]) -> Iterator[tuple[RowBatch, pl.DataFrame]]:
        """The log's rows, and the same with the columns of a recording. These hold no value."""


def sound_rows(rows: RowBatch, frame: pl.DataFrame) -> pl.DataFrame:
    """Those that do something to a key. Any other command's first argument may be a secret."""
    is_sound = np.ones(len(rows), np.bool_)
    for remark in rows.remarks:
        if not remark.handling.is_read:
            is_sound &= ~remark.rows
    return frame.filter(is_sound).filter(pl.col("op") != "other", pl.col("key") != "")
