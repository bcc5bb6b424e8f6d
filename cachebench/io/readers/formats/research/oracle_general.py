"""libCacheSim's oracleGeneral: the time, the key, the size, and the number of the next request."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.records import first_records, table_of_records
from cachebench.io.readers.rows.table import Handling, Names, Remark, RowBatch, Table
from cachebench.io.writers.oracle_general import RECORD
from cachebench.support.deferred import pl

_NEVER = (-2, -1, 2**63 - 1)
# Above the length of any trace, and below any eight bytes of text, even in UTF-32.
_MOST_REQUESTS = 9 << 32


def recognises(stream: ByteStream, options: Options) -> bool:
    """There is no magic number, but each record points forward, or says that it is the last."""
    records = first_records(stream, RECORD)
    following, time = records["next"], records["time"]
    if np.count_nonzero(time[1:] < time[:-1]) > max(len(time) / 4, 10):
        return False
    is_ahead = (following > np.arange(len(following))) & (following < _MOST_REQUESTS)
    return len(following) > 0 and bool((is_ahead | np.isin(following, _NEVER)).mean() > 0.95)


def open_table(stream: ByteStream, options: Options) -> Table:
    return as_libcachesim_reads(table_of_records("oracleGeneral", stream, RECORD))


def as_libcachesim_reads(table: Table) -> Table:
    """libCacheSim passes over a record of size 0, unless it is told to ignore sizes."""

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        for rows in table.read(wanted, key):
            if isinstance(size := rows.columns.get("size"), pl.Series):
                rows = rows.remarking(Remark(size.to_numpy() == 0, "size 0", Handling.UNWANTED))
            yield rows

    return replace(table, read=read, key=("key",), time_unit="s")
