"""Twitter's cache traces (Yang et al., OSDI 2020). A request is a get."""

from collections.abc import Iterator
from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.sniffing import sniff
from cachebench.io.readers.rows.table import Names, RowBatch, Table

_NAMES = ("time", "key", "key_size", "value_size", "client", "op", "ttl")
_OPS = "gets?|set|add|replace|cas|append|prepend|delete|incr|decr"
_CELLS = (r"\d+", '[^" ].*', r"\d+", r"\d+", "[^,]+", _OPS, r"-?\d+")
_AS_PUBLISHED = ",".join(f"({cell})" for cell in _CELLS) + "$"
_QUOTED_NUMBER = r'(.*,)?"\d[\d,]*"(,|$)'


def recognises(stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    if layout is None or layout.header_line:
        return False
    return stream.mostly(_AS_PUBLISHED) or layout.has_cells(_CELLS)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, text = block.lines()
            # A key may hold commas, with no quotes around it, so it is what the others leave.
            time, key = text.partition(",")
            columns = {"time": time}
            for name in reversed(_NAMES[2:]):
                key, columns[name] = key.rpartition(",")
            yield RowBatch(line, columns | {"key": key}, block=block)

    table = Table("twitter", _NAMES, read)
    if not stream.mostly(_AS_PUBLISHED) or stream.matches(_QUOTED_NUMBER):
        table = table_of(stream, replace(layout_of(stream, options), names=_NAMES))
    return replace(
        table,
        format="twitter",
        key=("key",),
        time=("time",),
        size=("key_size", "value_size"),
        fields={"operation": "op", "ttl": "ttl"},
        time_unit="s",
    )
