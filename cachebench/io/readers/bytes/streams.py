"""A file or standard input as a stream of chunks, of which the first can be looked at."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from io import BufferedReader
from itertools import chain
from pathlib import Path
from select import select
from stat import S_ISREG
from typing import BinaryIO

from cachebench.io.readers.bytes import compression
from cachebench.io.readers.bytes.decoding import Block, Decoder, is_binary
from cachebench.io.readers.bytes.wrappers import find_wrapper
from cachebench.support.errors import InputError

STANDARD_INPUT = "-"

_HEAD_LINES, _MATCHED_LENGTH = 200, 1 << 14
_MAX_LAYERS = 3
_WAKE_SECONDS = 0.2


class ByteStream:
    """The content of one file, decompressed. It can be read once: as `chunks` or as `blocks`."""

    def __init__(self, path: str, file: BinaryIO, decoder: Decoder, resources: ExitStack) -> None:
        self.name = name_of(path)
        self._given_path = path
        self.resources = resources
        """What is put here is closed along with the stream."""
        self.bytes_read = 0
        """How far the file itself has been read."""
        self.is_compressed = False
        self.wrappers: list[str] = []
        """The names of those that were taken off its lines."""
        self._decoder = decoder
        self.head, self.chunks = _peek(self._read(file))
        for _ in range(_MAX_LAYERS):
            if codec := compression.find_codec(self.head):
                self.head, self.chunks = _peek(_gather(compression.decompress(self.chunks, codec)))
                self.is_compressed = True
        compression.refuse_other_containers(self.head)

    @property
    def path(self) -> Path | None:
        """Set for a regular file, which can be opened again."""
        return None if size_of(self._given_path) is None else Path(self._given_path).resolve()

    @cached_property
    def first_block(self) -> Block:
        """The first text that is not blank."""
        return self._begin(self._decoder.blocks(self.name, self.head, self.chunks))

    def unwrap(self, is_better: Callable[[str, list[str], list[str]], bool]) -> None:
        """Take wrappers off the lines, as long as the first ones read better bare than wrapped."""
        while len(self.wrappers) < _MAX_LAYERS and (wrapper := find_wrapper(self.lines.values())):
            wrapped = list(self.lines.values())
            bare = wrapper.unwrap([Block("".join(f"{line}\n" for line in wrapped).encode(), 1)])
            if not is_better(
                wrapper.name, b"".join(b.text for b in bare).decode().split("\n"), wrapped
            ):
                break
            self.first_block = self._begin(wrapper.unwrap(self._blocks))
            self.wrappers.append(wrapper.name)
            del self.lines
            vars(self).pop("_rows", None)

    def _begin(self, blocks: Iterator[Block]) -> Block:
        first = next((block for block in blocks if block.text.strip()), Block(b"", 1))
        if is_binary(first.text):
            raise InputError(
                "this is neither text nor Parquet, oracleGeneral or vscsi. If it is one of them, "
                "name it with --format, or its encoding with --encoding. Bare binary keys need "
                "--format int32be, int64be, int32le or int64le."
            )
        self._blocks: Iterator[Block] = chain([first], blocks)
        blank = first.text[: len(first.text) - len(first.text.lstrip())].count(b"\n")
        return first.from_line(first.first_line + blank)

    @cached_property
    def lines(self) -> dict[int, str]:
        """The first lines that are not blank, by their numbers."""
        first = self.first_block
        lines = enumerate(first.text.split(b"\n", _HEAD_LINES)[:-1], first.first_line)
        return {number: line.decode().rstrip("\r") for number, line in lines if line.strip()}

    def mostly(self, pattern: str) -> bool:
        """Whether at least half of the first lines, comments apart, begin with `pattern`."""
        return 2 * len(self.matches(pattern)) >= max(len(self._rows), 1)

    def matches(self, pattern: str) -> list[re.Match[str]]:
        return list(filter(None, map(re.compile(pattern).match, self._rows)))

    @cached_property
    def _rows(self) -> list[str]:
        lines = (line for line in self.lines.values() if not line.startswith("#"))
        return [line.strip()[:_MATCHED_LENGTH] for line in lines]

    def blocks(self, first_line: int = 1) -> Iterator[Block]:
        if self.lines:
            yield from (block.from_line(first_line) for block in self._blocks)

    def _read(self, file: BinaryIO) -> Iterator[bytes]:
        with _as_input_errors():
            while chunk := _read_chunk(file):
                self.bytes_read += len(chunk)
                yield chunk


def name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def size_of(path: str) -> int | None:
    """The bytes in a regular file; None for a pipe, which can be read only once."""
    if path == STANDARD_INPUT:
        return None
    with _as_input_errors():
        status = Path(path).stat()
        return status.st_size if S_ISREG(status.st_mode) else None


@contextmanager
def open_stream(path: str, decoder: Decoder) -> Iterator[ByteStream]:
    if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped in. Pipe a log in, or name a file.")
    with ExitStack() as files:
        with _as_input_errors():
            is_piped = path == STANDARD_INPUT
            file = sys.stdin.buffer if is_piped else files.enter_context(Path(path).open("rb"))
        yield ByteStream(path, file, decoder, files)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError("there is no such file. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError("this is a folder. Name the files in it, as in FOLDER/*.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from error


def _read_chunk(file: BinaryIO) -> bytes:
    """Polars makes a blocked read outlast Ctrl-C, so a pipe is waited for with `select`."""
    size = compression.CHUNK_BYTES
    if file.seekable() or os.name != "posix" or not isinstance(file, BufferedReader):
        return file.read(size)
    chunk = bytearray()
    while len(chunk) < size:
        if select([file], [], [], _WAKE_SECONDS)[0]:
            if not (piece := file.read1(size - len(chunk))):
                break
            chunk += piece
    return bytes(chunk)


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = next(chunks, b"")
    return head, chain([head], chunks)


def _gather(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """`pieces` in chunks of the usual size, so that compression changes nothing downstream."""
    pending, size = bytearray(), compression.CHUNK_BYTES
    for piece in pieces:
        pending += piece
        while len(pending) >= size:
            yield bytes(memoryview(pending)[:size])
            del pending[:size]
    yield bytes(pending)
