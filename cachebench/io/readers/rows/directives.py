"""Logs that name their columns in a `#Fields` line, and may do so again further down."""

import re
from collections.abc import Iterator

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.rows.delimited import Dialect, split_rows
from cachebench.io.readers.rows.table import Names, RowBatch, Table, refuse_too_many_columns
from cachebench.support.errors import InputError

_FIELDS = re.compile(rb"#[Ff]ields[:\s]([^\n]*)\n")


def directive(stream: ByteStream, name: str) -> str | None:
    """What follows `#name` above the first row."""
    for line in stream.lines.values():
        if not line.startswith("#"):
            break
        if found := re.match(rf"#{name}[:\s](.*)", line, re.IGNORECASE):
            return found[1].strip()
    return None


def table_of_fields(format: str, stream: ByteStream, delimiter: str) -> Table:
    names = tuple((directive(stream, "fields") or "").split())
    if not names:
        raise InputError(f"no #Fields line names the columns, so this is no {format} log.")
    refuse_too_many_columns(len(names), "the #Fields line")

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for fields, block in _sections(stream.blocks(), names):
            if lost := [name for name in wanted if name not in fields]:
                raise InputError(
                    f"from line {block.first_line:,} on, the log has no column {lost[0]}. "
                    "Split the file there, or choose columns that all of it has."
                )
            positions = {name: fields.index(name) for name in wanted}
            dialect = Dialect(delimiter, len(fields), has_quotes=delimiter == " ", is_log=True)
            yield from split_rows(iter([block]), dialect, positions)

    return Table(format, names, read)


def _sections(blocks: Iterator[Block], names: Names) -> Iterator[tuple[Names, Block]]:
    """Stretches of lines, each with the names that hold for it."""
    for block in blocks:
        text, start, line = block.text, 0, block.first_line
        for found in _FIELDS.finditer(text) if b"#" in text else ():
            fields = tuple(found[1].decode().split())
            if fields != names and text[found.start() - 1] == ord("\n"):
                section = Block(text[start : found.start()], line)
                yield names, section
                names, start, line = fields, found.start(), line + section.line_count
        yield names, Block(text[start:], line) if start else block
