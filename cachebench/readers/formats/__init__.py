"""The formats. Each is one file with `recognises` and `open_table`, and one line below."""

from typing import Protocol

from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.formats.block import msr, vscsi
from cachebench.readers.formats.general import jsonl, lines, parquet, pattern, table
from cachebench.readers.formats.key_value import meta, redis, twitter
from cachebench.readers.formats.research import oracle_general, webcachesim
from cachebench.readers.formats.web import alb, clf, s3, squid, w3c, zeek
from cachebench.readers.options import Options
from cachebench.readers.rows.table import Table


class Format(Protocol):
    def recognises(self, stream: ByteStream, options: Options) -> bool: ...

    def open_table(self, stream: ByteStream, options: Options) -> Table: ...


# They are tried in this order, so the more particular come first.
_BINARY: dict[str, Format] = {
    "parquet": parquet,
    "vscsi": vscsi,
    "oraclegeneral": oracle_general,
}
_TEXT: dict[str, Format] = {
    "jsonl": jsonl,
    "zeek": zeek,
    "w3c": w3c,
    "s3": s3,
    "clf": clf,
    "alb": alb,
    "squid": squid,
    "redis": redis,
    "twitter": twitter,
    "meta": meta,
    "msr": msr,
    "webcachesim": webcachesim,
    "csv": table,
    "tsv": table,
    "lines": lines,
}
FORMATS = _BINARY | _TEXT


def open_table(stream: ByteStream, options: Options) -> Table | None:
    """The stream as a table, in the format named or detected; None if it is empty."""
    if not stream.head:
        return None
    if found := _choose(_BINARY, stream, options):
        return found.open_table(stream, options)
    if not stream.lines:
        return None
    if options.pattern is not None:
        return pattern.open_table(stream, options)
    return (_choose(_TEXT, stream, options) or lines).open_table(stream, options)


def _choose(formats: dict[str, Format], stream: ByteStream, options: Options) -> Format | None:
    if options.format:
        return formats.get(options.format)
    return next((one for one in formats.values() if one.recognises(stream, options)), None)
