"""One key a line, with no clock."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Names, RowBatch, Table


def recognises(stream: ByteStream, options: Options) -> bool:
    return True


def open_table(stream: ByteStream, options: Options) -> Table:
    # Only above the keys is a line that begins with "# " surely a comment.
    keys = (number for number, line in stream.lines.items() if line.split()[:1] != ["#"])
    first_line = next(keys, 1)

    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks(first_line):
            line, text = block.lines()
            yield RowBatch(line, {"line": text}, block=block)

    return Table("lines", ("line",), read, key=("line",), time=(), size=())
