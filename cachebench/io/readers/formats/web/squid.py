"""Squid's native access log."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import as_access_log, lacking_status
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells

LINE = r"\d+\.\d+ +-?\d+ \S+ [A-Z_]+/\d{3} \d+ \S+ \S"
_NAMES = (
    "time",
    "elapsed",
    "client",
    "result",
    "bytes",
    "method",
    "target",
    "user",
    "peer",
    "type",
)
_QUERY_ADVICE = (
    "URLs that differ only in their query count as one item. "
    "Squid logs queries with strip_query_terms off."
)


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def denied(code: Cells) -> Remark:
    """The requests that never reached the cache, by their result codes."""
    is_denied = code.partition("_DENIED")[0].end < code.end
    return Remark(is_denied, "denied by access rules", Handling.UNWANTED)


def open_table(stream: ByteStream, options: Options) -> Table:
    names_codes = any(keep.column.lower() in ("code", "result") for keep in options.where)

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        stored = [name for name in wanted if name in _NAMES]
        for rows in read_words(stream.blocks(), _NAMES, (*stored, "user")):
            code, status = rows.cells("result").partition("/")
            rows = rows.having({"code": code, "status": status})
            if not names_codes and rows.block and b"_DENIED" in rows.block.text:
                rows = rows.remarking(denied(code))
            # A line that ends at its URL may have been cut off within it.
            status = status.emptied(rows.cells("user").is_empty)
            is_stripped = rows.cells("target").ends_with("?") & (not options.drop_query)
            yield rows.remarking(
                lacking_status(status),
                Remark(is_stripped, "the query is not logged", Handling.DOUBTFUL, _QUERY_ADVICE),
            )

    return as_access_log(
        Table("squid", (*_NAMES, "code", "status"), read, time_unit="s"),
        status="code",
        upstream="elapsed",
    )
