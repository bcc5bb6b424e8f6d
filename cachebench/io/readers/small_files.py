"""Joins many small files of one layout, since detecting a format takes longer than reading one."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from io import BytesIO

from cachebench.io.readers.building.skipped_rows import Part
from cachebench.io.readers.bytes.decoding import Decoder, is_binary
from cachebench.io.readers.bytes.documents import is_document
from cachebench.io.readers.bytes.streams import ByteStream, open_stream
from cachebench.io.readers.formats import open_table
from cachebench.io.readers.options import Options

MANY_FILES = 16

_LARGEST_FILE, _LARGEST_TEXT = 8 << 20, 32 << 20
_HEAD_BYTES = 1 << 16
_TOKEN = re.compile(
    r'(?P<name>"[^"]*"\s*:)|"?(?P<epoch>1\d{9,18})(\.\d*)?\b"?|"(\\.|[^"\\])*"|[^\s"\[\]{},;|]+'
)
_LIST = re.compile(r"\[(x(, ?x)*)?\]")
_DIRECTIVE = re.compile(r"(?im)^#fields.*")


@dataclass
class JoinedFiles:
    """With no text, it stands for one file that is to be read on its own."""

    parts: list[Part] = field(default_factory=list)
    texts: list[bytes] = field(default_factory=list)
    lines: int = 0
    size: int = 0

    def add(self, path: str, text: bytes) -> None:
        self.parts.append(Part(path, self.lines + 1))
        self.texts.append(text)
        self.lines, self.size = self.lines + text.count(b"\n"), self.size + len(text)

    def open(self, decoder: Decoder) -> ByteStream:
        return _stream_of(self.parts[0].name, b"".join(self.texts), decoder)


@dataclass(frozen=True)
class _Layout:
    """What a file must share with another to be read as more of its lines."""

    header: bytes
    directives: list[str]
    shapes: set[str]

    def rows_of(self, text: bytes) -> bytes | None:
        """`text` with blank lines for its header; None if it is laid out in another way."""
        if not text.startswith(self.header):
            return None
        rows = text[len(self.header) :]
        head = rows[: rows.find(b"\n", 4096 * rows.startswith(b"#")) + 1 or None].decode()
        if _DIRECTIVE.findall(head) != self.directives:
            return None
        lines = (line for line in head.splitlines() if not (self.directives and line[:1] == "#"))
        first = next(lines, None)
        if first is not None and (first.startswith("#") or _shape(first) not in self.shapes):
            return None
        return b"\n" * self.header.count(b"\n") + rows if self.header else text


def join_files(paths: Iterable[str], options: Options) -> Iterator[JoinedFiles]:
    """Neighbours that are laid out alike, or else one file at a time."""
    joined, layout = JoinedFiles(), None
    for path in paths:
        text = _small_text(path)
        rows = layout.rows_of(text) if layout and text else None
        if text == b"":
            continue
        if joined.parts and (rows is None or joined.size > _LARGEST_TEXT):
            yield joined
            joined = JoinedFiles()
        if text is None:
            yield JoinedFiles([Part(path)])
            continue
        if rows is None:
            layout = _layout_of(path, text, options)
        joined.add(path, rows if rows and joined.parts else text)
    if joined.parts:
        yield joined


def _small_text(path: str) -> bytes | None:
    """The whole lines of a small file in UTF-8; None for any other."""
    with open_stream(path, Decoder(None)) as stream:
        chunks, size = [], 0
        for chunk in stream.chunks:
            chunks.append(chunk)
            if (size := size + len(chunk)) > _LARGEST_FILE:
                return None
    text = b"".join(chunks)
    try:
        _ = text.isascii() or text.decode()
    except UnicodeDecodeError:
        return None
    is_lines = b"\n" in text and b"\0" not in text and not text.endswith(b"\x1a")
    if text and (not is_lines or is_document(text[:200].decode(errors="ignore"))):
        return None
    return text + b"\n" if text and not text.endswith(b"\n") else text


def _layout_of(path: str, text: bytes, options: Options) -> _Layout | None:
    if is_binary(text):
        return None
    head = text[: text.find(b"\n", _HEAD_BYTES) + 1 or None]
    stream = _stream_of(path, head, Decoder(None))
    if (table := open_table(stream, options)) is None:
        return None
    *above, rows = head.split(b"\n", table.first_line - 1)
    lines = rows.decode().splitlines()[:200]
    directives = _DIRECTIVE.findall("\n".join(lines))
    return _Layout(b"".join(line + b"\n" for line in above), directives, {*map(_shape, lines)})


def _stream_of(path: str, text: bytes, decoder: Decoder) -> ByteStream:
    return ByteStream(path, BytesIO(text), decoder, ExitStack())


def _shape(line: str) -> str:
    """A line's punctuation, with the names of any JSON, and the length of what may be a time."""

    def mask(token: re.Match[str]) -> str:
        return token["name"] or (f"t{len(token['epoch'])}" if token["epoch"] else "x")

    return _LIST.sub("x", " ".join(_TOKEN.sub(mask, line[:4096]).split()))
