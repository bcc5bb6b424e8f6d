"""Traces that are tables with fixed columns, and seldom have a header."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.numbers import parse_counts
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import plain
from cachebench.io.readers.rows.sniffing import Layout, sniff
from cachebench.io.readers.rows.table import Derived, Names, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.deferred import pl

_SECTOR_BYTES = 512
# As programs write them, and as a spreadsheet may.
_NUMBER, _FLAG = r"\d[\d\s,.']*([eE][-+]?\d+)?", r"[01]([.,]0+)?([eE]\+0+)?"


@dataclass(frozen=True)
class FixedTable:
    """Its columns `time` and `size`, and those of `fields`, are stored or derived."""

    format: str
    cells: Mapping[str, str]
    """Each column's name, and what its cells look like. Further columns may follow."""
    key: Names
    time_unit: str
    header: str = ""
    """What a header calls the same columns, as `plain` spells it. They may then be in any order."""
    derived: Mapping[str, Derived] = field(default_factory=dict)
    fields: Mapping[str, str] = field(default_factory=lambda: {"operation": "op"})

    def recognises(self, stream: ByteStream, options: Options) -> bool:
        layout = sniff(stream, options)
        if layout is None or (not layout.header_line and options.numbers_the_key):
            return False
        named = self._named(layout)
        return named is not None and named.fits(self.cells)

    def open_table(self, stream: ByteStream, options: Options) -> Table:
        layout = layout_of(stream, options)
        return replace(
            table_of(stream, self._named(layout) or replace(layout, names=tuple(self.cells))),
            format=self.format,
            derived=self.derived,
            key=self.key,
            time=("time",),
            size=("size",),
            fields=self.fields,
            scores_writes="operation" in self.fields,
            time_unit=self.time_unit,
        )

    def _named(self, layout: Layout) -> Layout | None:
        """`layout` with this format's names, if it has all of its columns."""
        logged = self.header.split() if layout.header_line else range(1, len(self.cells) + 1)
        own = dict(zip(map(str, logged), self.cells, strict=False))
        names = tuple(own.get(plain(name), name) for name in layout.names)
        is_whole = bool(own) and own.keys() <= set(map(plain, layout.names))
        return replace(layout, names=names) if is_whole and len({*names}) == len(names) else None


def _bytes(sectors: Cells) -> pl.Series:
    return pl.Series(parse_counts(sectors) * _SECTOR_BYTES)


def _block_status(hit: Cells, no_insert: Cells) -> Cells:
    is_hit, is_unstored = hit.starts_with("1"), no_insert.starts_with("1")
    return chosen(("miss", "bypass", "hit", "hit"), 2 * is_hit + is_unstored)


TABLES = (
    # Tencent's cloud disks (Zhang et al., ATC 2020).
    FixedTable(
        "tencent",
        {"time": r"1\d{9}", "offset": r"\d+", "sectors": r"\d+", "type": "[01]", "volume": r"\d+"},
        header="timestamp offset size iotype volumeid",
        key=("volume", "offset"),
        time_unit="s",
        derived={
            "size": Derived(("sectors",), _bytes),
            "op": Derived(("type",), lambda kind: chosen(("read", "write"), kind.is_in(["1"]))),
        },
    ),
    # Alibaba's cloud disks (Li et al., IISWC 2020).
    FixedTable(
        "alibaba",
        {"device": r"\d+", "op": "[RW]", "offset": r"\d+", "size": r"\d+", "time": r"\d+"},
        header="deviceid opcode offset length timestamp",
        key=("device", "offset"),
        time_unit="us",
    ),
    # The Storage Performance Council's layout, which the UMass traces have.
    FixedTable(
        "spc",
        {"unit": _NUMBER, "block": _NUMBER, "size": _NUMBER, "op": "[rwRW]", "time": _NUMBER},
        header="asu lba size opcode timestamp",
        key=("unit", "block"),
        time_unit="s",
    ),
    # What RocksDB's block_cache_trace_analyzer writes to its human_readable_trace_file_path.
    FixedTable(
        "rocksdb",
        {
            **dict.fromkeys(("time", "block", "block_type", "size", "family_id"), _NUMBER),
            "family": ".*",
            **dict.fromkeys(("level", "sst_file", "caller"), _NUMBER),
            "no_insert": _FLAG,
            **dict.fromkeys(("get_id", "get_key", "data_size"), _NUMBER),
            **dict.fromkeys(("hit", "key_exists"), _FLAG),
            **dict.fromkeys(("keys", "table", "sequence", "block_key_size"), _NUMBER),
            **dict.fromkeys(("key_size", "offset"), _NUMBER),
        },
        key=("block",),
        time_unit="us",
        derived={"cache": Derived(("hit", "no_insert"), _block_status)},
        fields={"status": "cache"},
    ),
)
