"""One key a line, with no clock. The LIRS traces have lines of `*` among their block numbers."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Handling, Names, Remark, RowBatch, Table


def recognises(stream: ByteStream, options: Options) -> bool:
    return True


def open_table(stream: ByteStream, options: Options) -> Table:
    # Only above the keys is a line that begins with "# " surely a comment.
    keys = (number for number, line in stream.lines.items() if line.split()[:1] != ["#"])
    first_line, are_numbers = next(keys, 1), stream.mostly(r"\d+$")

    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks(first_line):
            line, text = block.lines()
            is_mark = text.starts_with("*") & (text.length == 1) & are_numbers
            mark = Remark(is_mark, "a mark among numbers", Handling.UNWANTED)
            yield RowBatch(line, {"line": text}, [mark], block)

    return Table("lines", ("line",), read, key=("line",), time=(), size=())
