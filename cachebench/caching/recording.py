"""A cache's calls, appended to a trace as they happen.

A batch is one write to a file that is open for appending, so processes may share the file. Parquet
cannot be appended to, so its rows wait in a CSV file beside it until `flush`.
"""

import dataclasses
import gzip
import hashlib
import logging
import math
import numbers
import os
import subprocess
import sys
import time
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

from cachebench.support.errors import CachebenchError, OptionError, OutputError
from cachebench.support.files import PathLike

HEADER = b"time,key,op,call_status,fetch_cost,size,ttl,process\n"
HIT, MISS, FAILURE, WRITE, DELETE = "read,HIT", "read,MISS", "read,BYPASS", "write,", "delete,"

_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_ROWS_A_BATCH = 1024
_SECONDS_A_BATCH = 1.0
_log = logging.getLogger("cachebench")


class Recorder:
    """Not safe under threads. Nothing that it does after it is made can raise."""

    def __init__(self, path: PathLike, ttl: float, clock_offset: float) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path).lower().endswith(_SUFFIXES):
            raise OptionError(f"record={path!r}: name a file that ends in {', '.join(_SUFFIXES)}.")
        self._path, self._clock_offset = Path(path).absolute(), clock_offset
        self._ttl = repr(ttl) if ttl < math.inf else ""
        self.start_afresh()

    def start_afresh(self) -> None:
        """Each process has a cache of its own, so no key of one may equal a key of another."""
        self._rows: list[str] = []
        self._salt, self._process = os.urandom(16), os.getpid()
        self._due, self._has_warned = time.monotonic() + _SECONDS_A_BATCH, False
        self._spool = self._path
        if self._path.suffix.lower() == ".parquet":
            self._spool = Path(f"{self._path}.{os.urandom(4).hex()}.csv")

    def note(
        self, now: float, key: object, kind: str, size: int | None = None, cost: float | None = None
    ) -> None:
        try:
            name = hashlib.blake2b(_spelled(key).encode(), digest_size=10, key=self._salt)
        except Exception as error:
            self._warn(error)
            return
        self._rows.append(
            f"{float(now + self._clock_offset)!r},k{name.hexdigest()},{kind},"
            f"{'' if cost is None else format(cost, '.9f')},{size or ''},{self._ttl},"
            f"{self._process}\n"
        )
        if len(self._rows) >= _ROWS_A_BATCH or time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        rows, self._rows, self._due = self._rows, [], time.monotonic() + _SECONDS_A_BATCH
        try:
            if rows:
                _append(self._spool, "".join(rows).encode())
        except (OSError, EOFError, ValueError, CachebenchError) as error:
            self._warn(error)

    def hand_over(self) -> Path | None:
        """Write the rows. Return the file of those that `merge` has yet to put into Parquet."""
        self.write()
        if self._spool == self._path or not os.access(self._spool, os.F_OK):
            return None
        spool, self._spool = self._spool, Path(f"{self._path}.{os.urandom(4).hex()}.csv")
        return spool

    def merge(self, spool: Path) -> None:
        """In another process, since polars is large, and hangs in the child of a fork."""
        files = str(spool), str(self._path)
        command = [sys.executable, "-P", "-m", f"{__package__}.merging", *files]
        paths = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        try:
            done = subprocess.run(command, capture_output=True, env=os.environ | paths, check=False)
            fault = done.stderr.decode(errors="replace").strip() if done.returncode else None
        except (OSError, ValueError) as error:
            fault = str(error)
        if fault is not None:
            _log.warning("The calls stay in %s, and are not in %s: %s", spool, self._path, fault)

    def flush(self) -> None:
        if spool := self.hand_over():
            self.merge(spool)

    def _warn(self, error: Exception) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warning("Calls are missing from the recording %s: %s", self._path, error)


def lock_file(descriptor: int) -> None:
    """Until it is closed. Windows has no such lock, and some file systems refuse it."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _append(path: Path, rows: bytes) -> None:
    is_zipped = path.suffix.lower() == ".gz"
    with path.open("a+b", buffering=0) as file:
        lock_file(file.fileno())
        length = file.seek(0, os.SEEK_END)
        file.seek(0)
        if not length:
            rows = HEADER + rows
        elif (gzip.open(file) if is_zipped else file).read(len(HEADER)) != HEADER:  # noqa: SIM115
            raise OutputError("it holds something else, and was left as it is. Name another file.")
        data = gzip.compress(rows, 1) if is_zipped else rows
        if file.write(data) != len(data):
            file.truncate(length)
            raise OutputError("the disk is full.")


def _spelled(key: object) -> str:
    """The same text for equal keys. `hash` alone would not do: that of -1 is that of -2."""
    if isinstance(key, tuple):
        return f"({','.join(map(_spelled, key))})"
    if isinstance(key, frozenset):
        return f"{{{','.join(sorted(map(_spelled, key)))}}}"
    if isinstance(key, numbers.Number):
        with suppress(OverflowError, TypeError, ValueError):
            return f"{hash(key)}:{complex(key) + 0j}"  # type: ignore[call-overload]
    elif dataclasses.is_dataclass(key) and type(key).__eq__ is not object.__eq__:
        values = (getattr(key, each.name) for each in dataclasses.fields(key) if each.compare)
        return f"{id(type(key))}{_spelled(tuple(values))}"
    return f"{'b' * isinstance(key, bytes)}#{hash(key) if isinstance(key, Hashable) else ''}"
