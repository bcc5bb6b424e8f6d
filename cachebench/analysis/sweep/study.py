"""What a sweep asks of every trace, and what comes back."""

import hashlib
import json
import stat
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from cachebench.support.version import __version__

Stamps = dict[str, str | None]
"""For each file, text that changes when the file does; None if it cannot be read."""

DEFAULTS = 2
"""Counts the changes to what a replay does with no flag. It is stored with each trace's rows."""

_ENDS_HASHED = 2**16


@dataclass(frozen=True)
class Study:
    """The options that all traces share. It holds only plain values, so that it can travel."""

    capacities: tuple[str, ...]
    policies: tuple[str, ...]
    replaying: dict[str, Any]
    """Further arguments of `replay`."""
    reading: dict[str, Any]
    """Arguments of `read_trace`."""
    folder: Path
    """Where relative paths start from."""
    shared_files: tuple[str, ...]
    """The model and the users' policies, on which every result depends."""
    leans_on_defaults: bool = False
    """Whether every trace's results change with `DEFAULTS`, as when it chooses the model."""

    def identity(self, stamps: Stamps) -> dict[str, Any]:
        """All that decides a trace's results besides the trace, as stored beside them."""
        options: dict[str, Any] = {
            "program": __version__,
            "capacities": self.capacities,
            "policies": self.policies,
            "replay": self.replaying,
            "reading": self.reading,
            "files": stamps,
        }
        if self.leans_on_defaults:
            options["defaults"] = DEFAULTS
        return dict(json.loads(json.dumps(options, default=str)))


@dataclass(frozen=True, eq=False)
class Finished:
    """The results of one trace."""

    name: str
    rows: pl.DataFrame
    notes: dict[str, Any]
    """The `trace`, `model` and `warnings` of its replay's JSON object, and `defaults`."""
    stamp: str | None = None
    """Its file's stamp from before it was read."""


@dataclass(frozen=True)
class Failed:
    name: str
    error: str
    """The cause and the remedy, without the name."""
    crashed: bool = False
    """Whether its worker died, which another trace's use of memory may have caused."""


Outcome = Finished | Failed


class Runner(Protocol):
    """Where the traces are read and replayed."""

    def stamps(self, names: Sequence[str]) -> Stamps: ...

    def run(self, names: Sequence[str]) -> Generator[Outcome, None, None]:
        """Each trace's outcome, as it comes."""


def stamp_files(folder: Path, names: Sequence[str]) -> Stamps:
    return {name: _stamp(folder / Path(name).expanduser()) for name in names}


def _stamp(path: Path) -> str | None:
    """The size, the time of the last change, and a hash of both ends: a trace may be terabytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return None
        with path.open("rb") as file:
            ends = file.read(_ENDS_HASHED)
            file.seek(max(status.st_size - _ENDS_HASHED, len(ends)))
            ends += file.read(_ENDS_HASHED)
    except OSError:
        return None
    return f"{status.st_size}:{status.st_mtime_ns}:{hashlib.sha256(ends).hexdigest()[:16]}"
