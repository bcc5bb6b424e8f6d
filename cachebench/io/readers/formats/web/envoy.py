"""The default text logs of Envoy and of Istio, which has more fields behind the flags."""

from collections import Counter
from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import REQUEST_PARTS, as_access_log
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Names, Remark, RowBatch, Table

LINE = (
    r'\[\d{4}-[^\]]{15,30}\] "[^"]*" \d+ [A-Za-z,-]+ (?P<details>((\S+|"[^"]*") ){0,4}?)'
    r'\d+ \d+ \d+ (\d+|-) "[^"]*" "'
)

_BEHIND = (
    *("bytes_received", "bytes_sent", "duration", "upstream_time"),
    *("forwarded_for", "agent", "request_id", "authority", "upstream_host"),
)


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    counts = Counter(len(line["details"].split()) for line in stream.matches(LINE))
    details = (f"detail{n + 1}" for n in range(max(counts, key=counts.__getitem__, default=0)))
    names = ("time", "request", "status", "flags", *details, *_BEHIND)

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_words(stream.blocks(), names, (*wanted, "upstream_host")):
            is_cut = ~rows.cells("status").is_digits() | rows.cells("upstream_host").is_empty
            yield rows.remarking(Remark(is_cut, "not a whole line of this log's format"))

    table = Table("envoy", names, read, REQUEST_PARTS)
    return as_access_log(table, host="authority", size="bytes_sent")
