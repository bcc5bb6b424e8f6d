"""The traces that finished since the results file was last written.

Rewriting a table of thousands of traces after each one would take longer than replaying them, so
each goes here first. SQLite makes the step atomic, and its lock keeps a second sweep out.
"""

import io
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from cachebench.analysis.sweep.study import Finished
from cachebench.support.errors import OutputError

_APPLICATION_ID = int.from_bytes(b"cbs1")  # The last byte is the format's version.


class Journal:
    def __init__(self, results: Path) -> None:
        self._results = results
        self._path = Path(f"{results.resolve()}.journal")
        with self._explained():
            self._database = sqlite3.connect(self._path, timeout=0)
            try:
                self._claim()
            except BaseException:
                self._database.close()
                raise

    def add(self, trace: Finished, options: dict[str, Any]) -> None:
        rows = io.BytesIO()
        trace.rows.write_parquet(rows)
        header = json.dumps([options, trace.name, trace.notes, trace.stamp])
        with self._explained(), self._database:
            self._database.execute("INSERT INTO finished VALUES (?, ?)", (header, rows.getvalue()))

    def traces(self, options: dict[str, Any] | None) -> Iterator[Finished]:
        """Those that were replayed with `options`."""
        with self._explained():
            for header, rows in self._database.execute("SELECT header, rows FROM finished"):
                used, name, notes, stamp = json.loads(header)
                if used == options:
                    yield Finished(name, pl.read_parquet(io.BytesIO(rows)), notes, stamp)

    def clear(self) -> None:
        with self._explained(), self._database:
            self._database.execute("DELETE FROM finished")

    def close(self) -> None:
        """Let other sweeps in, and leave no file behind unless it holds something."""
        with self._explained():
            is_empty = not self._database.execute("SELECT 1 FROM finished LIMIT 1").fetchall()
        if is_empty and os.name == "posix":
            self._path.unlink(missing_ok=True)  # While it is locked, it can be no other sweep's.
        self._database.close()

    def _claim(self) -> None:
        run = self._database.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        with self._database:
            run("BEGIN EXCLUSIVE")
            if not run("SELECT 1 FROM sqlite_master").fetchall():
                run(f"PRAGMA application_id = {_APPLICATION_ID}")
                run("CREATE TABLE finished (header TEXT, rows BLOB)")
            if run("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
                raise self._in_the_way()

    def _in_the_way(self) -> OutputError:
        return OutputError(
            f"{self._path} exists, and is not the journal of a sweep. It was left as it is: "
            f"move it, or choose another name than {self._results}."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
                raise self._in_the_way() from error
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise OutputError(
                    f"another sweep is writing {self._results}. Wait, or choose another name."
                ) from error
            raise OutputError(f"{self._path}: cannot be written: {error}.") from error
