"""Compiled kernels on disk: a file each, named by a hash of all that went into it."""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cachebench.support import progress
from cachebench.support.errors import OutputError
from cachebench.support.files import written_whole

INSTALLED = Path(__file__).with_name("kernels")
"""Where installing the package puts the kernels that it compiles."""

_DAY = 24 * 3600
_KEPT_UNUSED = 30 * _DAY
_OUR_FILES = "*-" + "[0-9a-f]" * 32 + ".kernel", ".*.partial.kernel"


class MachineCode(NamedTuple):
    entry: str
    """The name of the kernel's function in `image`."""
    returns: Any
    """What `arguments.result_type` takes, or None."""
    needs: list[str]
    """The names that `image` uses and does not define."""
    image: bytes
    """An object file."""


def folders() -> list[Path]:
    """Where kernels are looked for. A new one goes into the first that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen), INSTALLED]
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return [Path(caches or Path.home() / ".cache") / "cachebench" / "kernels", INSTALLED]
    except RuntimeError:  # This user has no home.
        return [INSTALLED]


def load(name: str) -> MachineCode | None:
    """The code stored under `name`, unless it is missing or damaged."""
    for folder in folders():
        path = folder / name
        with suppress(OSError):
            seal, _, content = path.read_bytes().partition(b"\n")
            if seal == _seal(name, content):
                _mark_as_used(path)
                header, _, image = content.partition(b"\n")
                return MachineCode._make([*json.loads(header), image])
    return None


def save(name: str, code: MachineCode) -> None:
    """Store `code` if that is possible. The run goes on either way."""
    content = json.dumps(code[:-1]).encode() + b"\n" + code.image
    failures = []
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with written_whole(folder / name) as scratch:
                scratch.write_bytes(_seal(name, content) + b"\n" + content)
        except (OSError, OutputError) as error:
            cause = error.__cause__ or error
            failures.append(f"{folder}: {getattr(cause, 'strerror', None) or cause}")
        else:
            if folder != INSTALLED:
                _remove_unused(folder)
            return
    progress.notice(
        f"compiled code cannot be saved ({failures[0]}), so the next run will compile again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written and has room."
    )


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):
        if path.stat().st_mtime < time.time() - _DAY:
            os.utime(path)


def _remove_unused(folder: Path) -> None:
    for pattern in _OUR_FILES:
        for path in folder.glob(pattern):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _KEPT_UNUSED:
                    path.unlink()
