"""What a runner is given, and what comes back."""

import hashlib
import stat
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

Value = TypeVar("Value")

Job = Callable[[int], Value]
"""Takes the number of cores that it may use. It and its value must pickle, as a `partial` of an
importable function does. It runs in the caller's folder."""

Stamps = dict[str, str | None]
"""For each file, text that changes when the file does; None if it cannot be read."""

_ENDS_HASHED = 2**16


@dataclass(frozen=True)
class Failed:
    """In place of the value of a job that raised, or whose process died."""

    error: str
    """The cause and the remedy."""
    crashed: bool = False
    """Whether its process died, which another job's use of memory may have caused."""


class Runner(Protocol):
    def stamps(self, names: Sequence[str]) -> Stamps:
        """The files as the jobs will see them."""

    def run(
        self, jobs: Mapping[str, Job[Value]]
    ) -> Generator[tuple[str, Value | Failed], None, None]:
        """Each job's name and value, as they finish. Closing the generator stops the rest."""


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
