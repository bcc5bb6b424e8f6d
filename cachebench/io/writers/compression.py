"""Compressed output that is the same, byte for byte, each time it is written."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import zstandard

# Traces are long and gain little from the slow levels. A gzip header would hold the name and date.
COMPRESSORS: dict[str, Callable[[BinaryIO], AbstractContextManager[Any]]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0),
    ".zst": lambda file: zstandard.ZstdCompressor(write_checksum=True).stream_writer(file),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
}


@contextmanager
def open_compressed(path: Path) -> Iterator[BinaryIO]:
    """Open `path` for writing, through the compressor that its extension names, if any."""
    with path.open("wb") as file, COMPRESSORS.get(path.suffix.lower(), nullcontext)(file) as packed:
        yield packed
