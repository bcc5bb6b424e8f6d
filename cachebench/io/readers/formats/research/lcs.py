"""libCacheSim's lcs: a header of 8,192 bytes, whose version fixes the layout of the records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.research.oracle_general import as_libcachesim_reads
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.records import table_of_records
from cachebench.io.readers.rows.table import Derived, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError

_MAGIC = (0x123456789ABCDEF0).to_bytes(8, "little")
_HEADER_BYTES = 8192
_WHO = [("time", "<u4"), ("key", "<u8")]
_WHAT = [("op_code", "u1"), ("tenant_low", "<u2"), ("tenant_high", "u1")]
_VERSION_3 = [*_WHO, ("size", "<i8"), *_WHAT, ("ttl", "<u4"), ("next", "<i8")]
_RECORDS = {
    1: [*_WHO, ("size", "<u4"), ("next", "<i8")],
    2: [*_WHO, ("size", "<u4"), *_WHAT, ("next", "<i8")],
    3: _VERSION_3,
    **{
        version: [*_VERSION_3, *((f"feature{n + 1}", "<u4") for n in range(2 ** (version - 4)))]
        for version in range(4, 9)
    },
}
# By libCacheSim's number. It gives `write` to disks, so those are requests; 0 is an unknown one.
_OPERATIONS = (
    *("get", "get", "gets", "set", "add", "cas", "replace", "append", "prepend", "delete"),
    *("incr", "decr", "read", "block_write", "update", "get"),
)


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.head.startswith(_MAGIC)


def open_table(stream: ByteStream, options: Options) -> Table:
    version = int.from_bytes(stream.head[8:16], "little")
    if not recognises(stream, options) or version not in _RECORDS:
        raise InputError(
            f"this is not an lcs trace of version 1 to {max(_RECORDS)}. "
            "Convert it to oracleGeneral with libCacheSim."
        )
    table = table_of_records("lcs", stream, np.dtype(_RECORDS[version]), _HEADER_BYTES)
    if version > 1:
        fields = {"operation": "op"} | ({"ttl": "ttl"} if version > 2 else {})
        derived = {"op": Derived(("op_code",), _operation, takes_text=False)}
        table = replace(table, derived=derived, fields=fields)
    return as_libcachesim_reads(table)


def _operation(code: pl.Series) -> Cells:
    return chosen(_OPERATIONS, np.minimum(code.to_numpy(), len(_OPERATIONS) - 1))
