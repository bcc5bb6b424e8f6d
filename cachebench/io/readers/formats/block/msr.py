"""The MSR Cambridge block traces (Narayanan et al., FAST 2008). Reads and writes both count."""

from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.sniffing import sniff
from cachebench.io.readers.rows.table import Table

_CELLS = (r"\d{18}", ".+", r"\d+", "(?i)read|write", r"\d+", ".+", ".+")
_NAMES = ("Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size", "ResponseTime")
_YEAR_1601 = -11_644_473_600


def recognises(stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    return layout is not None and layout.has_cells(_CELLS)


def open_table(stream: ByteStream, options: Options) -> Table:
    layout = replace(layout_of(stream, options), names=_NAMES)
    return replace(
        table_of(stream, layout),
        format="msr",
        key=("Hostname", "DiskNumber", "Offset"),
        time=("Timestamp",),
        size=("Size",),
        fields={"operation": "Type", "upstream": "ResponseTime"},
        scores_writes=True,
        time_unit="100ns",
        epoch=_YEAR_1601,
    )
