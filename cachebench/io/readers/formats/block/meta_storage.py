"""Meta's Tectonic storage traces. A row stands for `op_count` gets or puts of part of a block."""

from collections.abc import Iterator
from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.key_value.meta import has_columns, repeat_by_op_count, table_with
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Derived, Names, RowBatch, Table
from cachebench.io.readers.scanning.cells import chosen

_COLUMNS = {"op_time", "block_id", "io_size", "op_name", "op_count"}
_OPERATION = Derived(("op_name",), lambda name: chosen(("read", "write"), name.starts_with("put")))


def recognises(stream: ByteStream, options: Options) -> bool:
    return has_columns(_COLUMNS, stream, options)


def open_table(stream: ByteStream, options: Options) -> Table:
    table = table_with(_COLUMNS, stream, options)

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        for rows in table.read((*wanted, "op_count"), key):
            yield from (copies for copies, _ in repeat_by_op_count(rows))

    return replace(
        table,
        format="meta-storage",
        read=read,
        derived={"op": _OPERATION},
        key=tuple(name for name in ("block_id", "rs_shard_id", "io_offset") if name in table.names),
        time=("op_time",),
        size=("io_size",),
        fields={"operation": "op"},
        scores_writes=True,
    )
