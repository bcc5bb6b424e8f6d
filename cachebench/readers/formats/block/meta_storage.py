"""Meta's Tectonic storage traces. A row stands for `op_count` gets or puts of part of a block."""

from collections.abc import Iterator
from dataclasses import replace

from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.formats.general.table import layout_of, table_of
from cachebench.readers.formats.key_value.meta import names_of, repeat_by_op_count
from cachebench.readers.options import Options
from cachebench.readers.rows.sniffing import sniff
from cachebench.readers.rows.table import Derived, Names, RowBatch, Table
from cachebench.readers.scanning.cells import chosen
from cachebench.support.errors import InputError

_COLUMNS = {"op_time", "block_id", "io_size", "op_name", "op_count"}
_OPERATION = Derived(("op_name",), lambda name: chosen(("read", "write"), name.starts_with("put")))


def recognises(stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    return layout is not None and _COLUMNS.issubset(names_of(layout))


def open_table(stream: ByteStream, options: Options) -> Table:
    layout = layout_of(stream, options)
    table = table_of(stream, replace(layout, names=names_of(layout)))
    if lacking := sorted(_COLUMNS - set(table.names)):
        raise InputError(f"the header lacks {', '.join(lacking)}. Leave out --format.")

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
