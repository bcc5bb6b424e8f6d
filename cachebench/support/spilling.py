"""Arrays with an entry for each request. A long one lives in a temporary file, mapped into memory.

The system keeps such a file in memory while there is room, so it is as fast as any array, and
writes it out when there is not. The file has no name, so it goes with the process however that
ends. Its room on the disk is claimed up front: a mapped file that meets a full disk would kill us.
"""

import errno
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cachebench.support import memory, progress
from cachebench.support.errors import OutputError

SPILL_BYTES = 8 << 20
"""An array of this size or more goes to a file."""
PIECE = 1 << 18
"""How many entries to give numpy at once, so that its temporary arrays stay small."""


def long_array(length: int, dtype: DTypeLike, fill: Any = 0) -> NDArray[Any]:
    """`np.full(length, fill, dtype)`, in a file if it is long. Zeros cost nothing."""
    size = int(length) * np.dtype(dtype).itemsize
    array = _mapped_zeros(size).view(dtype) if size >= SPILL_BYTES else np.zeros(length, dtype)
    if fill:
        array[:] = fill
    return array


def pieces(length: int) -> Iterator[slice]:
    """Slices that cover a long array."""
    return (slice(start, min(start + PIECE, length)) for start in range(0, length, PIECE))


def gathered(values: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    """`values[places]`, as a long array."""
    result = long_array(len(places), values.dtype)
    for piece in pieces(len(places)):
        result[piece] = values[places[piece]]
    return result


def selected(values: NDArray[Any], is_kept: Callable[[slice], NDArray[np.bool_]]) -> NDArray[Any]:
    """The values that `is_kept` marks, piece by piece, as a long array."""
    result = GrowingArray(values.dtype)
    for piece in pieces(len(values)):
        result.extend(values[piece][is_kept(piece)])
    return result.finish()


def count_where(values: NDArray[Any], is_counted: Callable[[NDArray[Any]], Any]) -> int:
    """`np.count_nonzero(is_counted(values))`, without a long temporary array."""
    return sum(int(np.count_nonzero(is_counted(values[piece]))) for piece in pieces(len(values)))


class GrowingArray:
    """A long array whose length is not known in advance."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._bytes = 0
        self._held = bytearray()  # It grows in place, where joining arrays needs the memory twice.
        self._file: IO[bytes] | None = None
        self._may_spill = True

    def __len__(self) -> int:
        return self._bytes // self.dtype.itemsize

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def extend(self, values: NDArray[Any]) -> None:
        added = np.ascontiguousarray(values, self.dtype).view(np.uint8).data
        if self._may_spill and self._bytes + len(added) >= SPILL_BYTES:
            try:
                self._write(added)
            except OSError as error:
                self._return_to_memory(error)
        if self._file is None:
            self._held += added
        self._bytes += len(added)

    def array(self) -> NDArray[Any]:
        """All the values, writable and not copied. Let go of it before extending again."""
        if self._file is None:
            return np.frombuffer(self._held, self.dtype)
        return np.frombuffer(_mapped(self._file, self._bytes), self.dtype)

    def finish(self) -> NDArray[Any]:
        """The same, given up: their room is freed as soon as the caller is done with them."""
        array = self.array()
        self.__del__()
        self._bytes, self._held, self._file = 0, bytearray(), None
        return array

    def _write(self, added: memoryview) -> None:
        file = self._file or _temporary_file()
        try:
            _write_all(file, memoryview(self._held))
            _write_all(file, added)
        except OSError:
            if self._file is None:
                file.close()
            raise
        self._file, self._held = file, bytearray()

    def _return_to_memory(self, error: OSError) -> None:
        _require_memory(self._bytes, error)
        self._may_spill = False
        if self._file is not None:
            with self._file, _mapped(self._file, self._bytes) as written:
                self._held = bytearray(written)
            self._file = None


def spill_folder() -> str:
    """The usual temporary folder, unless that is itself memory and the user did not choose it."""
    usual = tempfile.gettempdir()
    if "TMPDIR" not in os.environ and _is_memory(usual) and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return usual


def free_bytes() -> int:
    """The room for long arrays outside memory. Under `ulimit -v`, mapped files count as memory."""
    try:
        folder = spill_folder()
        is_useless = _is_memory(folder) or any(memory.room_under("RLIMIT_AS"))
        return 0 if is_useless else shutil.disk_usage(folder).free
    except OSError:
        return 0


@cache
def _is_memory(folder: str) -> bool:
    mounts = Path("/proc/mounts")
    return mounts.exists() and f" {folder} tmpfs " in mounts.read_text(errors="replace")


def _temporary_file() -> IO[bytes]:
    return tempfile.TemporaryFile(buffering=0, prefix="cachebench-", dir=spill_folder())


def _mapped_zeros(size: int) -> NDArray[np.uint8]:
    try:
        with _temporary_file() as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                for piece in pieces(size):
                    _write_all(file, memoryview(bytes(piece.stop - piece.start)))
            return np.frombuffer(_mapped(file, size), np.uint8)
    except OSError as error:
        _require_memory(size, error)
        return np.zeros(size, np.uint8)


def _mapped(file: IO[bytes], size: int) -> mmap.mmap:
    try:
        mapped = mmap.mmap(file.fileno(), size)
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        raise
    # Without this advice, filling an array from its end takes a fault for every small page.
    with suppress(AttributeError, OSError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    return mapped


def _write_all(file: IO[bytes], data: memoryview) -> None:
    while data:
        data = data[file.write(data) :]


def _require_memory(size: int, error: OSError) -> None:
    """Go on in memory if `size` bytes fit there with ease. Either way, say what went wrong."""
    where = tempfile.tempdir and spill_folder()
    cause = f"temporary files cannot be written{f' in {where}' if where else ''}: {error.strerror}."
    remedy = "Set TMPDIR to a folder with room, or read less with --sample or --limit."
    if 2 * size > memory.available_bytes():
        raise OutputError(f"{cause} {remedy}") from error
    progress.notice(f"{cause} The trace is held in memory instead.")
