"""Bytes in any encoding -> blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachebench.io.readers.bytes.documents import as_json_lines, is_document
from cachebench.io.readers.scanning.bytewise import (
    NEWLINE,
    Bytes,
    find_either,
    padded,
    skip_blanks,
    trim_blanks,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Integers
from cachebench.support.compiled import kernel
from cachebench.support.errors import InputError, OptionError
from cachebench.support.units import format_bytes

MAX_LINE_BYTES = 16 << 20

_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_LETTERS = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


@dataclass(frozen=True, eq=False)
class Block:
    """Whole lines of valid UTF-8. Each ends in a newline."""

    text: bytes
    first_line: int
    wrapped: "Block | None" = None
    """The same lines before a wrapper was taken off them."""

    @cached_property
    def data(self) -> Bytes:
        """A copy for scanners, which may unescape text in place."""
        return padded(self.text)

    @cached_property
    def line_count(self) -> int:
        return int(np.count_nonzero(np.frombuffer(self.text, np.uint8) == NEWLINE))

    def lines(self) -> tuple[Integers, Cells]:
        """The numbers and the trimmed text of the lines that are not blank."""
        start, end = np.empty((2, self.line_count), np.int64)
        _find_lines(self.data, len(self.text), start, end)
        filled, lines = np.flatnonzero(start < end), Cells(self.data, start, end)
        return filled + self.first_line, lines if len(filled) == len(lines) else lines[filled]

    def every_line(self) -> Cells:
        """Each line as it stands, without its end."""
        end = np.flatnonzero(np.frombuffer(self.text, np.uint8) == NEWLINE)
        return Cells(self.data, np.append(0, end + 1)[:-1], end).removesuffix("\r")

    def from_line(self, line: int) -> "Block":
        """This block without the lines before `line`."""
        dropped = min(max(line - self.first_line, 0), self.line_count)
        if dropped == 0:
            return self
        return Block(self.text.split(b"\n", dropped)[-1], self.first_line + dropped, self.wrapped)

    def show(self, line: int) -> str:
        return self.from_line(line).text.partition(b"\n")[0].decode().rstrip("\r")


class Decoder:
    """Decodes the files of one trace, so that the same bytes give the same key in all of them."""

    def __init__(self, encoding: str | None) -> None:
        try:
            b"a".decode(encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise OptionError(
                f"--encoding {encoding}: unknown. Give one such as utf-8, cp1252 or shift_jis."
            ) from None
        self._encoding = encoding
        self._has_seen_utf8 = encoding is not None
        self._is_windows: bool | None = None
        self.warnings: list[str] = []

    def blocks(self, name: str, head: bytes, chunks: Iterable[bytes]) -> Iterator[Block]:
        """The text of `chunks`, which begin with `head`."""
        encoding = self._encoding or _wide_encoding(head) or "utf-8"
        if not codecs.lookup(encoding).name.startswith("utf-8"):
            chunks = _transcode(chunks, encoding)
        if is_document(head[:4096].decode(encoding, "ignore")):
            chunks = as_json_lines(chunks)
        elif b"\r" in head and b"\n" not in head:
            chunks = (chunk.replace(b"\r", b"\n") for chunk in chunks)
        line, pending = 1, b""
        for chunk in chunks:
            cut = chunk.rfind(b"\n") + 1
            if len(pending) + (chunk.find(b"\n") if cut else len(chunk)) > MAX_LINE_BYTES:
                raise InputError(
                    f"line {line:,} is longer than the limit of {format_bytes(MAX_LINE_BYTES)}. "
                    "A trace in text has one request a line."
                )
            if cut:
                block = self._block(name, pending + memoryview(chunk)[:cut], line)
                line, pending = line + block.line_count, b""
                yield block
            pending = (pending + chunk[cut:]).lstrip(b"\0")
        if pending := pending.rstrip(b"\x1a\0"):  # DOS ends a file with Ctrl-Z.
            yield self._block(name, pending + b"\n", line)

    def _block(self, name: str, text: bytes, line: int) -> Block:
        if b"\0" in text:
            # A log that is truncated under its writer gets a hole of zeros before the next line.
            text = re.sub(rb"\n\0+", b"\n", text.lstrip(b"\0"))
        if not text.isascii():
            # Files that were joined with cat have a byte-order mark each.
            text = text.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
            try:
                self._has_seen_utf8 |= not text.decode().isascii()
            except UnicodeDecodeError as error:
                first_line = line + text.count(b"\n", 0, error.start)
                text = self._mend(text, f"{name}: line {first_line:,}").encode()
        return Block(text, line)

    def _mend(self, text: bytes, place: str) -> str:
        """Give bytes that are not UTF-8 a spelling under which different keys stay different."""
        if self._is_windows is None:
            self._is_windows = not self._has_seen_utf8 and text.decode(errors="ignore").isascii()
            reading = "read as Windows-1252" if self._is_windows else "kept as \\xNN"
            self.warnings.append(
                f"{place} has bytes that are not UTF-8. Such bytes were {reading}; "
                "--encoding names another code page."
            )
        if not self._is_windows:
            return text.decode(errors="backslashreplace")
        mended = text.decode(errors="surrogateescape")
        for stray, letter in _WINDOWS_LETTERS.items():
            mended = mended.replace(stray, letter)
        return mended


def is_binary(text: bytes) -> bool:
    sample = text[:4096]
    return len(re.findall(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]", sample)) > 2 + len(sample) / 25


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKED_ENCODINGS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.6 * len(high) and low.count(0) <= 0.05 * len(low):
            return encoding
    return None


def _transcode(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(
            f"the text is cut off, or is not {encoding} ({getattr(error, 'reason', error)}). "
            "Name its encoding with --encoding."
        ) from error


@kernel
def _find_lines(data: Bytes, length: int, start: Integers, end: Integers) -> None:
    at = 0
    for line in range(len(start)):
        newline = find_either(data, at, length, NEWLINE, NEWLINE)
        start[line] = skip_blanks(data, at, newline)
        end[line] = trim_blanks(data, start[line], newline)
        at = newline + 1
