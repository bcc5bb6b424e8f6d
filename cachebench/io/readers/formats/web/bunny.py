"""Bunny CDN's logs: fields between bars. No method is logged, so every line is a request."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import as_access_log, lacking_status
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Names, RowBatch, Table

LINE = r"[A-Z_-]*\|\d{3}\|\d{13}\|\d+\|\d+\|[^|]*\|[^|]*\|https?://"

_NAMES = ("cache", "status", "time", "bytes", "pull_zone", "client", "referer", "target", "edge")


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, rest = block.lines()
            columns = {}
            for name in _NAMES:
                columns[name], rest = rest.partition("|")
            status = columns["status"].emptied(columns["edge"].is_empty)
            yield RowBatch(line, columns, [lacking_status(status)], block)

    return as_access_log(Table("bunny", _NAMES, read, time_unit="ms"))
