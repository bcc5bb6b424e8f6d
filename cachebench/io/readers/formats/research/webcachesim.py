"""The `time id size` text of webcachesim and LRB. Any further numbers are LRB's features."""

from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.general.table import layout_of, table_of
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.sniffing import rises, sniff
from cachebench.io.readers.rows.table import Table

_LINE = r"(\d+) +\d+ +\d+( +\d+)*$"
_NAMES = ("time", "id", "size")


def recognises(stream: ByteStream, options: Options) -> bool:
    layout = sniff(stream, options)
    if layout is None or layout.header_line or not stream.mostly(_LINE):
        return False
    times = [line[1] for line in stream.matches(_LINE)]
    is_chosen = options.key_col not in (None, "id", "2")
    return not is_chosen and (len(set(times)) == 1 or rises(times))


def open_table(stream: ByteStream, options: Options) -> Table:
    layout = layout_of(stream, replace(options, delimiter=options.delimiter or " "))
    extras = (f"extra{number + 1}" for number in range(len(layout.names) - len(_NAMES)))
    table = table_of(stream, replace(layout, names=(*_NAMES, *extras)))
    return replace(table, format="webcachesim", key=("id",), time=("time",), size=("size",))
