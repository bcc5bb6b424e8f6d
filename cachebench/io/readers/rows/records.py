"""Binary traces: records of one size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.rows.table import Names, RowBatch, Table
from cachebench.support.arrays import Records
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError

_PROBED_RECORDS = 1000
_BOOKKEEPING = ("next", "serial", "version", "op_code")


def first_records(stream: ByteStream, record: np.dtype[Any]) -> Records:
    count = min(len(stream.head) // record.itemsize, _PROBED_RECORDS)
    return np.frombuffer(stream.head, record, count)


def table_of_records(
    format: str, stream: ByteStream, record: np.dtype[Any], header_bytes: int = 0
) -> Table:
    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        pending, done, header = b"", 0, header_bytes
        for chunk in stream.chunks:
            pending, header = pending + chunk[header:], max(header - len(chunk), 0)
            records = np.frombuffer(pending, record, len(pending) // record.itemsize)
            columns = {name: pl.Series(name, _native(records[name])) for name in wanted}
            yield RowBatch(np.arange(len(records)) + done + 1, columns)
            pending, done = pending[records.nbytes :], done + len(records)
        if pending:
            raise InputError(
                f"the data ends within record {done + 1:,}, so it is cut off, or is not {format} "
                f"({record.itemsize} bytes a record). Copy it again."
            )

    names = record.names or ()
    return Table(format, names, read, time=("time",), size=("size",), bookkeeping=_BOOKKEEPING)


def _native(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(values.dtype.newbyteorder("="))
