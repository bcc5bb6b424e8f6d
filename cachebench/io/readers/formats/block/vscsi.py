"""VMware's vscsiStats traces, as in the CloudPhysics set. Reads and writes both count."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.records import first_records, table_of_records
from cachebench.io.readers.rows.table import Derived, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError

_TRANSFER = [("serial", "<u4"), ("size", "<u4"), ("segments", "<u4")]
_KIND = [("command", "<u2"), ("version", "<u2")]
_PLACE = [("block", "<u8"), ("time", "<u8")]
_RECORDS = {
    1: np.dtype([*_TRANSFER, *_KIND, *_PLACE]),
    2: np.dtype([*_KIND, *_TRANSFER, *_PLACE, ("latency", "<u8")]),
}


def recognises(stream: ByteStream, options: Options) -> bool:
    return _version(stream) is not None


def open_table(stream: ByteStream, options: Options) -> Table:
    version = _version(stream)
    if version is None:
        raise InputError("these are not vscsi records of version 1 or 2. Leave out --format.")
    table = table_of_records("vscsi", stream, _RECORDS[version])
    return replace(
        table,
        derived={"op": Derived(("command",), _operation, takes_text=False)},
        key=("block",),
        fields={"operation": "op"},
        scores_writes=True,
        time_unit="us",
    )


def _operation(command: pl.Series) -> Cells:
    """SCSI's WRITE commands of every length end in the same five bits."""
    return chosen(("read", "write"), command.to_numpy() & 0x1F == 0x0A)


def _version(stream: ByteStream) -> int | None:
    """Every record states its version, and a SCSI command, which is one byte."""
    for version, record in _RECORDS.items():
        records = first_records(stream, record)
        is_sound = (records["version"] >> 8 == version) & (records["command"] < 256)
        if len(records) and is_sound.mean() > 0.95:
            return version
    return None
