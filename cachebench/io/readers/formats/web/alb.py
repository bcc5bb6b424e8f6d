"""The access logs of AWS's Application Load Balancer, and of the Classic one."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import REQUEST_PARTS, as_access_log, lacking_status
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Names, RowBatch, Table

_CLASSIC_LINE = r'\d{4}-\d\d-\d\dT\S+ (\S+ ){3}([-\d.]+ ){3}([-\d]+ ){4}"'
LINE = rf"(\w+ )?{_CLASSIC_LINE}"
_CLASSIC = (
    *("time", "elb", "client", "backend"),
    *("request_processing_time", "target_processing_time", "response_processing_time"),
    *("elb_status_code", "target_status_code", "received_bytes", "sent_bytes"),
    *("request", "user_agent", "ssl_cipher", "ssl_protocol"),
)
_APPLICATION = (
    *("type", *_CLASSIC, "target_group_arn", "trace_id", "domain_name", "chosen_cert_arn"),
    *("matched_rule_priority", "request_creation_time", "actions_executed"),
)


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    names = _CLASSIC if stream.mostly(_CLASSIC_LINE) else _APPLICATION

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_words(stream.blocks(), names, (*wanted, "request")):
            is_cut = rows.cells("request").partition(" HTTP/")[1].is_empty
            is_cut &= ~rows.cells("request").starts_with("- ")
            yield rows.remarking(lacking_status(rows.cells("elb_status_code").emptied(is_cut)))

    return as_access_log(
        Table("alb", names, read, REQUEST_PARTS),
        size="sent_bytes",
        response="elb_status_code",
        upstream="target_processing_time",
    )
