"""What all HTTP access logs share: they keep GET and HEAD, and the key is host, path and query."""

from dataclasses import dataclass, replace

from cachebench.readers.options import Filter
from cachebench.readers.rows.table import Derived, Remark, Table
from cachebench.readers.scanning.cells import Cells, join

_READS = ("GET", "HEAD", "get", "head")

REQUEST_PARTS = {
    "method": Derived(("request",), lambda request: request.partition(" ")[0]),
    "target": Derived(
        ("request",), lambda request: request.partition(" ")[1].partition(" HTTP/")[0]
    ),
}
"""The columns within a request line such as `GET /index.html HTTP/1.1`."""


@dataclass(frozen=True)
class Vocabulary:
    """A log's names for its columns. Each lists alternatives, of which the first present counts."""

    target: str = "target"
    host: str = "host"
    query: str = ""
    method: str = "method"
    time: str = "time"
    """A comma joins a date and a time of day."""
    size: str = "bytes"


W3C = Vocabulary(
    target="cs-uri-stem cs-uri",
    host="cs(Host) cs(host) cs-host x-host-header",
    query="cs-uri-query",
    method="cs-method",
    time="date,time timestamp(ms) timestamp time",
    size="sc-bytes bytes",
)
_CADDY = Vocabulary("request.uri", "request.host", "", "request.method", "ts", "size")
_CLOUDFLARE = Vocabulary(
    target="ClientRequestURI ClientRequestPath",
    host="ClientRequestHost",
    method="ClientRequestMethod",
    time="EdgeStartTimestamp EdgeEndTimestamp",
    size="EdgeResponseBodyBytes EdgeResponseBytes",
)
_NGINX = Vocabulary(
    target="request_uri",
    host="host http_host",
    method="request_method method",
    time="",
    size="body_bytes_sent bytes_sent",
)


def as_access_log(table: Table, vocabulary: Vocabulary) -> Table:
    """`table` with the roles of an access log. Its key is the new column `url`."""
    known = {*table.names, *table.derived}

    def first(alternatives: str) -> tuple[str, ...]:
        choices = (tuple(choice.split(",")) for choice in alternatives.split())
        return next((names for names in choices if known.issuperset(names)), ())

    target, method = first(vocabulary.target), first(vocabulary.method)
    if not target:
        return table
    parts = {"target": target, "host": first(vocabulary.host), "query": first(vocabulary.query)}
    parts = {part: names for part, names in parts.items() if names}
    url = Derived(
        tuple(names[0] for names in parts.values()),
        lambda *cells: _url(**dict(zip(parts, cells, strict=True))),
    )
    return replace(
        table,
        derived={**table.derived, "url": url},
        key=("url",),
        time=first(vocabulary.time) or None,
        size=first(vocabulary.size) or None,
        keep=Filter(method[0], _READS, reason="neither GET nor HEAD") if method else None,
    )


def with_known_names(table: Table) -> Table:
    """`table` as an access log, if its columns have the names that a well-known server gives."""
    for vocabulary in (_CADDY, _CLOUDFLARE, W3C, _NGINX):
        if table.key is None and not {"url", "key", "cache_key"} & set(table.names):
            table = as_access_log(table, vocabulary)
    return table


def lacking_status(status: Cells) -> Remark:
    """The lines with no status code where one belongs: they are cut off, or of another kind."""
    is_code = (status.length == 3) & status.is_digits()
    return Remark(~(is_code | status.is_in(["-"])), "not a whole line of this log's format")


def _url(target: Cells, host: Cells | None = None, query: Cells | None = None) -> Cells:
    """Host, path and query, without the scheme or its usual port."""
    target = target.without("-")
    is_missing = target.is_empty
    if query is not None:
        target = join([target, query.without("-")], "?")
    hosts = [] if host is None else [host.without("-")]
    is_absolute = ~target.starts_with("/")
    if is_absolute.any():
        is_absolute = target.starts_with("http://") | target.starts_with("https://")
        address = target.partition("://")[1]
        authority = address.partition("/")[0]
        path_start = target.start + is_absolute * (authority.end - target.start)
        hosts = [*(one.emptied(is_absolute) for one in hosts), authority.emptied(~is_absolute)]
        target = Cells(target.data, path_start, target.end)
    hosts = [one.removesuffix(":80").removesuffix(":443") for one in hosts]
    return join([*hosts, target]).emptied(is_missing)
