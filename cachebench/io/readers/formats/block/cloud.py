"""The cloud disks of Tencent (Zhang et al., ATC 2020) and Alibaba (Li et al., IISWC 2020)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.numbers import parse_counts
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import plain
from cachebench.io.readers.rows.sniffing import sniff
from cachebench.io.readers.rows.table import Derived, Names, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.deferred import pl

_SECTOR_BYTES = 512


@dataclass(frozen=True)
class DiskTable:
    """A table with fixed columns, of which `size` and `op` are stored or derived."""

    format: str
    cells: Mapping[str, str]
    """Each column's name, and what its cells look like."""
    header: str
    key: Names
    time_unit: str
    derived: Mapping[str, Derived]

    def recognises(self, stream: ByteStream, options: Options) -> bool:
        layout = sniff(stream, options)
        if layout is None or not layout.has_cells(list(self.cells.values())):
            return False
        if layout.header_line:
            return " ".join(map(plain, layout.names)) == self.header
        return options.key_col is None or not options.key_col.replace(",", "").isdigit()

    def open_table(self, stream: ByteStream, options: Options) -> Table:
        layout = replace(layout_of(stream, options), names=tuple(self.cells))
        return replace(
            table_of(stream, layout),
            format=self.format,
            derived=self.derived,
            key=self.key,
            time=("time",),
            size=("size",),
            fields={"operation": "op"},
            scores_writes=True,
            time_unit=self.time_unit,
        )


def _bytes(sectors: Cells) -> pl.Series:
    return pl.Series(parse_counts(sectors) * _SECTOR_BYTES)


TENCENT = DiskTable(
    "tencent",
    {"time": r"1\d{9}", "offset": r"\d+", "sectors": r"\d+", "type": "[01]", "volume": r"\d+"},
    header="timestamp offset size iotype volumeid",
    key=("volume", "offset"),
    time_unit="s",
    derived={
        "size": Derived(("sectors",), _bytes),
        "op": Derived(("type",), lambda kind: chosen(("read", "write"), kind.is_in(["1"]))),
    },
)
ALIBABA = DiskTable(
    "alibaba",
    {"device": r"\d+", "op": "[RW]", "offset": r"\d+", "size": r"\d+", "time": r"\d+"},
    header="deviceid opcode offset length timestamp",
    key=("device", "offset"),
    time_unit="us",
    derived={},
)
