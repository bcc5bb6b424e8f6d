"""A recording of a live server, as Parquet.

Each row is what one command did to one key, or else one key of a survey: then `survey` is `before`
or `after`. `time` counts seconds since the origin. The metadata key `cachebench.recording` holds
JSON: `version` (1), `origin`, `server`, `server_version`, `settings`, `statistics`, `changes`,
`counters` (rows of time, hits and misses), `is_surveyed` and `warnings`.
"""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cachebench.io.writers.parquet import sink
from cachebench.support.deferred import pl
from cachebench.support.errors import OutputError
from cachebench.support.files import PathLike, written_whole

FORMAT_VERSION = 1
METADATA_KEY = "cachebench.recording"
REDIS_COLUMNS = ("command", "client", "mode", "elements")
EVENT_COLUMNS = ("time", "key", "op", "size", "ttl", "status", *REDIS_COLUMNS)
SURVEY_COLUMNS = ("key", "time", "type", "size", "ttl", "idle", "frequency", "weight")


def as_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` with all the columns of a recording. Those that it lacks are null."""
    numbers = dict.fromkeys(("time", "ttl", "idle", "frequency", "weight"), pl.Float64)
    counts = dict.fromkeys(("size", "length"), pl.Int64)
    names = dict.fromkeys((*EVENT_COLUMNS, "survey", *SURVEY_COLUMNS, "length"))
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None))
        .cast({**numbers, **counts}.get(name, pl.String))
        .alias(name)
        for name in names
    )


class Spool:
    """Holds rows in memory, compressed, and reserves as much of the disk for them.

    So a full disk shows while the recording runs, and what came before still has its place. No
    key reaches the disk before `write`, which may hide it.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._reserved = Path(path).resolve().with_name(f".{Path(path).name}.reserved")
        self._parts: list[bytes] = []
        self._surveys: list[pl.DataFrame] = []
        self.size = 0
        try:
            self._reserved.write_bytes(b"")
        except OSError as error:
            raise OutputError(f"{path}: cannot be written: {error.strerror}.") from error

    def add(self, rows: pl.DataFrame, is_survey: bool = False) -> None:
        """Raises `OSError` if the disk has no room for them. They are then left out."""
        if rows.is_empty():
            return
        as_rows(rows).write_parquet(part := io.BytesIO(), statistics=False)
        with self._reserved.open("ab") as file:
            file.write(bytes(part.tell()))
        self.size += part.tell()
        if is_survey:
            self._surveys.append(as_rows(rows))
        else:
            self._parts.append(part.getvalue())

    def events(self, *columns: str) -> Iterator[pl.DataFrame]:
        return (pl.read_parquet(part, columns=list(columns) or None) for part in self._parts)

    def surveys(self) -> pl.DataFrame:
        return pl.concat([as_rows(pl.DataFrame({"key": []})), *self._surveys])

    def release(self) -> None:
        with suppress(OSError):
            self._reserved.unlink()

    def write(
        self, header: dict[str, Any], rewrite: Callable[[pl.DataFrame], pl.DataFrame]
    ) -> bool:
        """Whether all of it fitted. If not, the file lacks the last commands."""
        self.release()
        metadata = {METADATA_KEY: json.dumps({"version": FORMAT_VERSION, **header})}
        parts = len(self._parts)
        while True:
            try:
                with written_whole(self._path) as scratch:
                    sink(map(rewrite, self._frames()), scratch, metadata)
                return len(self._parts) == parts
            except OutputError:
                if len(self._parts) <= 1:
                    raise
                del self._parts[len(self._parts) * 3 // 4 :]

    def _frames(self) -> Iterator[pl.DataFrame]:
        yield self.surveys()
        yield from self.events()
