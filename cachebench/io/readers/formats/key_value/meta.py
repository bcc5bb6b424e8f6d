"""Meta's CacheLib key-value traces. A request is a get, and a row stands for `op_count` of them."""

from collections.abc import Iterator
from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.numbers import parse_counts
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.sniffing import Layout, sniff
from cachebench.io.readers.rows.table import Names, RowBatch, Table
from cachebench.io.readers.scanning.cells import chosen
from cachebench.support.arrays import Integers
from cachebench.support.errors import InputError

_COLUMNS = {"key", "op", "op_count"}


def recognises(stream: ByteStream, options: Options) -> bool:
    return has_columns(_COLUMNS, stream, options)


def open_table(stream: ByteStream, options: Options) -> Table:
    table = table_with(_COLUMNS, stream, options)
    has_hits = "cache_hits" in table.names

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        stored = [name for name in wanted if name != "cache"] + ["cache_hits"] * has_hits
        for rows in table.read((*stored, "op_count"), key):
            for copies, copy in repeat_by_op_count(rows):
                yield _with_status(copies, copy) if has_hits else copies

    roles = {"operation": "op", "ttl": "ttl", "status": "cache"}
    names = (*table.names, *["cache"] * has_hits)
    return replace(
        table,
        format="meta",
        names=names,
        read=read,
        key=("key",),
        time=None if {"op_time", "time", "timestamp"} & set(table.names) else (),
        size=tuple(name for name in ("key_size", "size") if name in table.names),
        fields={role: name for role, name in roles.items() if name in names},
    )


def has_columns(columns: set[str], stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    return layout is not None and columns.issubset(_names_of(layout))


def table_with(columns: set[str], stream: ByteStream, options: Options) -> Table:
    layout = layout_of(stream, options)
    if lacking := sorted(columns - set(_names_of(layout))):
        raise InputError(f"the header lacks {', '.join(lacking)}. Leave out --format.")
    return table_of(stream, replace(layout, names=_names_of(layout)))


def _names_of(layout: Layout) -> Names:
    return tuple(name.lower().replace(" ", "_") for name in layout.names)


def repeat_by_op_count(rows: RowBatch) -> Iterator[tuple[RowBatch, Integers]]:
    return rows.repeated(parse_counts(rows.cells("op_count")), "op_count")


def _with_status(rows: RowBatch, copy: Integers) -> RowBatch:
    """Of a row's requests, the last `cache_hits` are the hits."""
    count, hits = (parse_counts(rows.cells(n)) for n in ("op_count", "cache_hits"))
    return rows.having({"cache": chosen(("miss", "hit"), copy >= count - hits)})
