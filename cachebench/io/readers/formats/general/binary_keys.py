"""Bare keys of one width, with no clock, as in Caffeine's cache2k and Scarab traces."""

from dataclasses import dataclass, replace

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.records import table_of_records
from cachebench.io.readers.rows.table import Table


@dataclass(frozen=True)
class BinaryKeys:
    format: str
    dtype: str

    def recognises(self, stream: ByteStream, options: Options) -> bool:
        """Any bytes could be such keys, so only --format tells."""
        return False

    def open_table(self, stream: ByteStream, options: Options) -> Table:
        table = table_of_records(self.format, stream, np.dtype([("key", self.dtype)]))
        return replace(table, key=("key",), time=(), size=())


WIDTHS = tuple(
    BinaryKeys(f"int{8 * width}{order}", f"{mark}i{width}")
    for width in (4, 8)
    for order, mark in (("be", ">"), ("le", "<"))
)
