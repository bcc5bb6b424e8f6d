"""Zeek's tab-separated logs. Those of DNS and HTTP have a key of their own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import Vocabulary, as_access_log
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.directives import directive, table_of_fields
from cachebench.io.readers.rows.table import Handling, Names, Remark, RowBatch, Table

_HTTP = Vocabulary("uri", "host", "", "method", "ts", "response_body_len", "status_code")


def recognises(stream: ByteStream, options: Options) -> bool:
    return any(line.startswith("#fields\t") for line in stream.lines.values())


def open_table(stream: ByteStream, options: Options) -> Table:
    table = table_of_fields("zeek", stream, "\t")
    unset = directive(stream, "unset_field") or "-", directive(stream, "empty_field") or "(empty)"

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        stored_key = [name for name in key if name in wanted]
        for rows in table.read(wanted, key):
            if stored_key:
                is_unset = [rows.cells(name).is_in(unset) for name in stored_key]
                reason = f"{', '.join(stored_key)} is not set"
                rows = rows.remarking(Remark(np.all(is_unset, axis=0), reason, Handling.UNWANTED))
            yield rows

    key = ("query",) if "query" in table.names else None
    log = replace(table, read=read, key=key)
    return as_access_log(log, _HTTP) if "uri" in log.names else log
