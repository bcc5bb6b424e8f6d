"""The W3C extended log format: IIS writes it with spaces, and CloudFront with tabs."""

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import as_access_log
from cachebench.io.readers.fields.servers import W3C
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.directives import directive, table_of_fields
from cachebench.io.readers.rows.table import Table


def recognises(stream: ByteStream, options: Options) -> bool:
    fields = directive(stream, "Fields")
    return bool(fields) and "," not in (fields or "")


def open_table(stream: ByteStream, options: Options) -> Table:
    delimiter = "\t" if stream.mostly(r"[^\t]*\t") else " "
    return as_access_log(table_of_fields("w3c", stream, delimiter), W3C)
