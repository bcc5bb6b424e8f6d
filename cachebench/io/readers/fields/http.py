"""The one rule for HTTP: keep GET and HEAD, and key them by the host, the path and the query."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from cachebench.io.readers.options import Filter
from cachebench.io.readers.rows.table import Derived, Names, Remark, Table
from cachebench.io.readers.scanning.cells import Cells, chosen, join
from cachebench.trace.events import Operation

METHODS = (
    *("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"),
    *("PURGE", "BAN", "PROPFIND", "PRI"),
)
REQUEST_PARTS = {
    "method": Derived(("request",), lambda request: request.partition(" ")[0]),
    "target": Derived(
        ("request",), lambda request: request.partition(" ")[1].partition(" HTTP/")[0]
    ),
}
"""The columns within a request line such as `GET /index.html HTTP/1.1`."""

_READS = ("GET", "HEAD")
_FURTHER_ROLES = ("response", "status", "cache_control", "upstream")


@dataclass(frozen=True)
class Vocabulary:
    """A log's names for its columns. Each lists alternatives, of which the first present counts."""

    target: str = ""
    host: str = ""
    query: str = ""
    method: str = ""
    time: str = ""
    """A comma joins a date and a time of day."""
    size: str = ""
    response: str = ""
    status: str = ""
    cache_control: str = ""
    upstream: str = ""

    def find(self, column: Callable[[str], str | None]) -> dict[str, Names]:
        """The columns of each role that has some. `column` finds one by its name here."""
        found: dict[str, Names] = {}
        for role in fields(self):
            for choice in getattr(self, role.name).split():
                names = tuple(map(column, choice.split(",")))
                if all(names):
                    found.setdefault(role.name, tuple(filter(None, names)))
        return found


OWN_NAMES = Vocabulary(
    *("target", "host", "query", "method", "msec time", "bytes"),
    *("status", "cache", "cache_control", "upstream_time"),
)
"""What cachebench calls the columns of a log that does not name them itself."""


def as_access_log(table: Table, vocabulary: Vocabulary = OWN_NAMES, **names: str) -> Table:
    """`table` with the roles that `vocabulary` gives it, but for these `names`."""
    known = {*table.names, *table.derived}
    return with_http_roles(
        table, replace(vocabulary, **names).find(lambda name: name if name in known else None)
    )


def with_http_roles(table: Table, found: dict[str, Names]) -> Table:
    """`table` as an access log. Its key is a new column: `url`, or `full_url` if that is taken."""
    if "method" in found:
        keep = Filter(found["method"][0], _READS, reason="neither GET nor HEAD", is_loose=True)
        table = replace(table, keeps=(*table.keeps, keep), logged_operations=(Operation.READ,))
    if "target" in found:
        parts = {part: found[part][0] for part in ("target", "host", "query") if part in found}
        url = Derived(
            tuple(parts.values()), lambda *cells: _url(**dict(zip(parts, cells, strict=True)))
        )
        name = "full_url" if "url" in table.names else "url"
        table = replace(table, derived={**table.derived, name: url}, key=(name,))
    further = {role: found[role][0] for role in _FURTHER_ROLES if role in found}
    return replace(
        table,
        time=found.get("time", table.time),
        size=found.get("size", table.size),
        fields={**table.fields, **further},
    )


def lacking_status(status: Cells) -> Remark:
    """The lines with no status code where one belongs: they are cut off, or of another kind."""
    is_code = (status.length == 3) & status.is_digits()
    remedy = "If the format was mistaken, give the server's own with --log-format or --config."
    is_sound = is_code if is_code.all() else is_code | status.is_in(["-"])
    return Remark(~is_sound, "not a whole line of this log's format", remedy=remedy)


def _url(target: Cells, host: Cells | None = None, query: Cells | None = None) -> Cells:
    """Host, path and query, without the scheme or its usual port."""
    target = target.without("-")
    is_missing = target.is_empty
    if query is not None:
        query = query.without("-").removeprefix("?")
        if not query.is_empty.all():
            target = join([target, query.emptied(~target.partition("?")[1].is_empty)], "?")
    hosts = [] if host is None else [host.without("-")]
    slash = []
    is_rooted = target.starts_with("/")
    if not is_rooted.all():
        is_absolute = target.starts_with("http://") | target.starts_with("https://")
        address = target.partition("://")[1]
        authority = address.partition("/")[0]
        path_start = target.start + is_absolute * (authority.end - target.start)
        if hosts and (is_bare := ~(is_rooted | is_absolute | hosts[0].is_empty)).any():
            slash = [chosen(("", "/"), is_bare)]
        hosts = [*(one.emptied(is_absolute) for one in hosts), authority.emptied(~is_absolute)]
        target = Cells(target.data, path_start, target.end)
    hosts = [one.removesuffix(":80").removesuffix(":443") for one in hosts]
    return join([*hosts, *slash, target]).emptied(is_missing)
