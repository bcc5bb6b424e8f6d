"""Meta's CacheLib key-value traces. A request is a get, and a row stands for `op_count` of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.fields.numbers import parse_decimals
from cachebench.readers.formats.general.table import layout_of, table_of
from cachebench.readers.options import Filter, Options
from cachebench.readers.rows.sniffing import Layout, sniff
from cachebench.readers.rows.table import Handling, Names, Remark, RowBatch, Table
from cachebench.support.errors import InputError

MAX_REPEATS = 1_000_000

_COLUMNS = {"key", "op", "op_count"}
_BATCH_ROWS = 1 << 18


def recognises(stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    return layout is not None and _COLUMNS.issubset(_names(layout))


def open_table(stream: ByteStream, options: Options) -> Table:
    layout = layout_of(stream, options)
    table = table_of(stream, replace(layout, names=_names(layout)))
    if not _COLUMNS.issubset(table.names):
        raise InputError("the header lacks key, op or op_count. Leave out --format.")

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        for rows in table.read((*wanted, "op_count"), key):
            yield from _repeat(rows)

    return replace(
        table,
        format="meta",
        read=read,
        key=("key",),
        time=None if {"op_time", "time", "timestamp"} & set(table.names) else (),
        size=tuple(name for name in ("key_size", "size") if name in table.names),
        keep=Filter("op", ("GET", "GET_LEASE", "get", "get_lease"), reason="not a get"),
    )


def _names(layout: Layout) -> Names:
    return tuple(name.lower().replace(" ", "_") for name in layout.names)


def _repeat(rows: RowBatch) -> Iterator[RowBatch]:
    count = parse_decimals(rows.cells("op_count")).to_floats()
    is_count = (count >= 0) & (count <= MAX_REPEATS) & (count == np.floor(count))
    rows = rows.remarking(
        Remark(~is_count, f"op_count is not a whole number up to {MAX_REPEATS:,}"),
        Remark(count == 0, "op_count is 0", Handling.UNWANTED),
    )
    repeats = np.where(is_count & (count > 0), count, 1).astype(np.int64)
    cuts = np.flatnonzero(np.diff(np.cumsum(repeats) // _BATCH_ROWS)) + 1
    for part in np.split(np.arange(len(rows)), cuts):
        yield rows.take(np.repeat(part, repeats[part]))
