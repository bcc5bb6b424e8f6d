"""Amazon S3's server access logs. The bucket stands for the host."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import REQUEST_PARTS, as_access_log, lacking_status
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Names, RowBatch, Table

LINE = r"\S+ \S+ \[[^\]]{20,30}\] \S+ \S+ \S+ [A-Z\d]+\.[A-Za-z_.]+ \S+ [-\"]"
_NAMES = (
    *("bucket_owner", "bucket", "time", "remote_ip", "requester", "request_id", "operation"),
    *("key", "request", "status", "error_code", "bytes_sent", "object_size", "total_time"),
    *("turn_around_time", "referer", "user_agent", "version_id"),
)


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_words(stream.blocks(), _NAMES, (*wanted, "status")):
            yield rows.remarking(lacking_status(rows.cells("status")))

    table = Table("s3", _NAMES, read, REQUEST_PARTS)
    return as_access_log(table, host="bucket", size="object_size", upstream="turn_around_time")
