"""A log whose format the user gave, or whose server's configuration holds it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.configs.log_formats import joined_targets, parse_log_format
from cachebench.io.readers.fields.http import REQUEST_PARTS, as_access_log, lacking_status
from cachebench.io.readers.fields.servers import NGINX
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import (
    Column,
    Derived,
    Names,
    Remark,
    RowBatch,
    Table,
    as_cells,
)
from cachebench.io.readers.rows.templates import Template
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags
from cachebench.support.errors import OptionError

_VOCABULARY = replace(
    NGINX,
    host=f"{NGINX.host} http_x_forwarded_host ssl_server_name",
    time=f"vsl_timestamp_start_1 time_us time_ms {NGINX.time} time vsl_timestamp_resp_1",
    status=f"varnish_handling varnish_hitmiss {NGINX.status} sent_http_x_cache",
    upstream=f"varnish_time_firstbyte {NGINX.upstream} "
    "request_time_us request_time_ms request_time_s",
)
# The names that the same log has when its format is detected.
_ALIASES = {
    "method": "request_method",
    "bytes": "body_bytes_sent",
    "client": "remote_addr",
    "cache": "upstream_cache_status",
    "referer": "http_referer",
    "agent": "http_user_agent",
}
_REMEDY = "Paste the format that wrote this log, in single quotes, or leave it out."


class Fit(NamedTuple):
    """How well a format suits a log. The greater is the better."""

    share: float
    """Of the log's first lines."""
    is_for_this_file: bool
    is_used: bool
    slots: int
    """A last field of free text would swallow what a longer format tells apart."""


def rank_templates(
    lines: Iterable[str], options: Options, file: str = ""
) -> list[tuple[Fit, Template]]:
    """The formats on offer, from the one that best suits these `lines` of `file`."""
    sample = Cells.of_strings(line.strip() for line in lines) if options.log_formats else None
    ranked = []
    for one in options.log_formats:
        with suppress(OptionError):  # A configuration may hold formats of other kinds.
            template = parse_log_format(one.text)
            share = float(_cut(template, sample)[1].mean()) if sample else 0
            is_named = any(name and Path(file).name.startswith(name) for name in one.files)
            ranked.append((Fit(share, is_named, bool(one.files), len(template.slots)), template))
    return sorted(ranked, key=lambda pair: pair[0], reverse=True)


def open_template(stream: ByteStream, template: Template) -> Table:
    names = template.names

    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, text = block.lines()
            columns, fits = _cut(template, text)
            unfit = Remark(~fits, "not a line of the given log format", remedy=_REMEDY)
            yield RowBatch(line, columns, [unfit], block)

    derived = dict(REQUEST_PARTS) if "request" in names else {}
    derived |= {a: Derived((n,), lambda cells: cells) for a, n in _ALIASES.items() if n in names}
    derived = {name: column for name, column in derived.items() if name not in names}
    table = Table("log-format", names, read, derived)
    whole = [*joined_targets(template), "request_uri", "target"]
    if not {*names, *derived} & set(whole):
        return as_access_log(
            table, _VOCABULARY, target="uri document_uri", query="args query_string"
        )
    has_host = "host" in whole[0] or "server_name" in whole[0]
    host = "" if has_host else _VOCABULARY.host
    return as_access_log(table, _VOCABULARY, target=" ".join(whole), host=host)


def _cut(template: Template, lines: Cells) -> tuple[dict[str, Column], Flags]:
    columns, fits = template.cut(lines)
    if "status" in columns:
        fits = fits & ~lacking_status(as_cells(columns["status"])).rows
    return columns, fits
