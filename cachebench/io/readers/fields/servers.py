"""What servers and CDNs call their fields, and how a table with such names is an access log."""

import re
from collections.abc import Callable
from dataclasses import replace

from cachebench.io.readers.fields.evidence import IP_ADDRESS, MACHINE, holds, is_domain
from cachebench.io.readers.fields.http import METHODS, REQUEST_PARTS, Vocabulary, with_http_roles
from cachebench.io.readers.options import Filter
from cachebench.io.readers.rows.names import KEYS, SIZES, plain
from cachebench.io.readers.rows.table import Derived, Names, Table
from cachebench.io.readers.scanning.cells import chosen

W3C = Vocabulary(
    target="cs-uri-stem cs-uri",
    host="cs(Host) cs(host) cs-host x-host-header",
    query="cs-uri-query",
    method="cs-method",
    time="date,time timestamp(ms) timestamp time",
    size="sc-bytes bytes",
    response="sc-status",
    status="x-edge-response-result-type x-edge-result-type",
    upstream="time-to-first-byte time-taken",
)
NGINX = Vocabulary(
    target="request_uri",
    host="host http_host server_name",
    method="request_method method",
    time="msec time_iso8601 time_local",
    size="body_bytes_sent bytes_sent",
    response="status",
    status="upstream_cache_status",
    cache_control="upstream_http_cache_control sent_http_cache_control",
    upstream="upstream_response_time request_time",
)
# A table is of the server whose target it has, and most of whose other names.
_SERVERS = {
    "Google Cloud": Vocabulary(
        target="httpRequest.requestUrl",
        method="httpRequest.requestMethod",
        time="timestamp",
        size="httpRequest.responseSize",
        response="httpRequest.status",
        status="cdn_cache",
        upstream="httpRequest.latency",
    ),
    "Azure Front Door": Vocabulary(
        target="properties.requestUri requestUri",
        method="properties.httpMethod httpMethod",
        time="time TimeGenerated",
        size="properties.responseBytes responseBytes",
        response="properties.httpStatusCode httpStatusCode",
        status="properties.cacheStatus cacheStatus",
        upstream="properties.timeToFirstByte properties.timeTaken timeTaken",
    ),
    "nginx": NGINX,
    "Caddy": Vocabulary(
        target="request.uri",
        host="request.host",
        method="request.method",
        time="ts",
        size="size",
        response="status",
        cache_control="resp_headers.Cache-Control",
        upstream="duration",
    ),
    "Cloudflare": Vocabulary(
        target="ClientRequestURI ClientRequestPath",
        host="ClientRequestHost",
        method="ClientRequestMethod",
        time="EdgeStartTimestamp EdgeEndTimestamp",
        size="EdgeResponseBodyBytes EdgeResponseBytes",
        response="EdgeResponseStatus",
        status="CacheCacheStatus",
        upstream="OriginResponseDurationMs OriginResponseTime",
    ),
    "CloudFront": W3C,
    "Akamai": Vocabulary(
        target="reqPath",
        host="reqHost",
        query="queryStr",
        method="reqMethod",
        time="reqTimeSec",
        size="bytes",
        response="statusCode",
        status="cacheStatus",
        upstream="turnAroundTimeMSec",
    ),
    "Traefik": Vocabulary(
        target="RequestPath",
        host="RequestHost RequestAddr",
        method="RequestMethod",
        time="StartUTC StartLocal",
        size="DownstreamContentSize",
        response="DownstreamStatus",
        cache_control="downstream_Cache-Control",
        upstream="OriginDuration",
    ),
}
# These fill the roles that a server's row leaves open. They are all that Envoy, Istio, Fastly,
# ingress-nginx and Zeek need.
_USUAL = Vocabulary(
    target="request_uri request_url url uri path request_path url_path x-envoy-origin-path",
    host="vhost http_host authority request_host req_host host server_name domain",
    query="query query_string request_query args uri_query url_query qs query_params request_args",
    method="method request_method http_method req_method verb",
    upstream="upstream_response_time upstream_service_time upstream_time time_firstbyte "
    "request_time response_time duration latency",
)
# These names mean other things too, so they count only where the values fit.
_SITE = re.compile(
    r"(?!.*(client|remote|refer|upstream|origin|backend|proxy|peer|user))"
    r".*(host|hostname|hostheader|domain|domainname|site|sni|server|servername)"
)
_RESPONSE_SIZE = re.compile(
    r"(http)?(res|resp|response|body|sent|out|http)(body|content|headerscontent)?"
    r"(size|bytes|length|len|written)|bytes(out|written)|(sc|tx)bytes"
)
QUERY_NAMES = tuple(_USUAL.query.split())
_LEFT_OUT_WHEN_EMPTY = {"reqPath": "queryStr", "httpRequest.cacheLookup": "httpRequest.cacheHit"}
_GOOGLE_STATUS = Derived(
    ("httpRequest.cacheHit",), lambda hit: chosen(("miss", "hit"), hit.is_in(["true", "True"]))
)
_CADDY_ACCESS = Filter("logger", ("http.log.access",), reason="another logger's", is_prefix=True)
_PLAIN_TARGETS = ("url", "uri", "path", "requesturl", "requestpath", "urlpath")
_CLIENT_COMPANIONS = {"logname", "remotelogname", "ident", "rfc931", "authuser"}
_REQUEST_LINE = re.compile(r"[A-Z]+ \S.* HTTP/[\d.]+")


def with_known_names(table: Table) -> Table:
    """`table` as an access log, if its columns have the names that such logs give them."""
    if table.peek is None or table.key is not None:
        return table
    table = _with_implied_columns(table)
    if {"id.orig_h", "query", "trans_id"} <= set(table.names):  # Zeek's dns.log
        return replace(table, key=("query",))
    column = _finder(table)
    name, kind = (column(f"q{part}") or column(f"query_{part}") for part in ("name", "type"))
    if name and kind and not any(plain(each) in KEYS[0].split() for each in table.names):
        return replace(table, key=(name, kind))  # A DNS resolver's.
    rows = [found for server in _SERVERS.values() if "target" in (found := server.find(column))]
    own = max(rows, key=len, default={})
    usual = _USUAL.find(column)
    if "host" in usual and "host" not in own and _names_no_site(table, usual):
        del usual["host"]
    if "target" in table.derived:  # Unlike a path, the request line has the query.
        usual["target"] = ("target",)
    found = usual | own
    if "method" in found and not _holds_methods(table, found["method"][0], "target" in found):
        del found["method"]
    if "method" in found:
        found = _by_values(table) | found
    if _has_whole_key(table, found):
        # The layout of the NASA-HTTP research tables, of which every row is a request.
        if "logname" in table.names:
            return replace(table, loose_methods=found["method"][0])
        del found["target"]
        return with_http_roles(table, found)
    has_own_key = any(plain(name) in KEYS[0].split() for name in table.names)
    if has_own_key or not _is_address(table, found):
        found = {role: found[role] for role in ("method", "upstream") if role in found}
    elif found["target"] == ("request.uri",) and "logger" in table.names:
        table = replace(table, keeps=(_CADDY_ACCESS,))
    return with_http_roles(table, found)


def _with_implied_columns(table: Table) -> Table:
    names, derived = table.names, dict(table.derived)
    if table.is_sparse:
        names += tuple(rare for name, rare in _LEFT_OUT_WHEN_EMPTY.items() if name in names)
    if "httpRequest.cacheHit" in names:
        derived["cdn_cache"] = _GOOGLE_STATUS
    if holds(table, "request", _REQUEST_LINE.fullmatch, share=0.5):
        derived |= {name: part for name, part in REQUEST_PARTS.items() if name not in names}
    return replace(table, names=tuple(dict.fromkeys(names)), derived=derived)


def _finder(table: Table) -> Callable[[str], str | None]:
    """Finds a column whatever its case and punctuation, or within an object such as `req`."""
    names = [*table.names, *table.derived]
    nested = (name for name in names if re.match(r"(?i)(.*\.)?(req|request|http|url)\.", name))
    spelled = {plain(name.rpartition(".")[2]): name for name in nested}
    spelled |= {plain(name): name for name in reversed(names)}
    return lambda name: name if name in names else spelled.get(plain(name))


def _by_values(table: Table) -> dict[str, Names]:
    """The roles that columns with less usual names can fill in a table of HTTP requests."""

    def columns(named: str | re.Pattern[str], fits: Callable[[str], object]) -> list[str]:
        return [n for n in table.names if re.fullmatch(named, plain(n)) and holds(table, n, fits)]

    sites = columns(_SITE, lambda value: is_domain(value) and not MACHINE.fullmatch(value))
    has_size = any(plain(name) in " ".join(SIZES).split() for name in table.names)
    candidates = {
        "target": columns("request|req|target|resource|page", re.compile("/|https?://").match),
        "host": [name for name in sites if not _is_client(table, name)],
        "query": columns("params|parameters|search", re.compile(r"\??[^\s={]+=").match),
        "size": [] if has_size else columns(_RESPONSE_SIZE, re.compile(r"\d+(\.\d+)?$").match),
    }
    return {role: (names[0],) for role, names in candidates.items() if names}


def _has_whole_key(table: Table, found: dict[str, Names]) -> bool:
    """Whether the column `url` is the key as it stands: nothing is to be added or taken off."""
    names = [
        plain(found[role][0]) for role in ("target", "method", "host", "query") if role in found
    ]
    is_absolute = "target" in found and holds(
        table, found["target"][0], re.compile("https?:").match
    )
    return names == ["url", "method"] and not is_absolute


def _is_address(table: Table, found: dict[str, Names]) -> bool:
    """A lone column of URLs or paths is a key like any other, and stays exact text."""
    if "target" not in found:
        return False
    target = found["target"][0]
    if plain(target) not in _PLAIN_TARGETS or "method" in found:
        return True
    is_path = holds(table, target, lambda value: value.startswith(("/", "http://", "https://")))
    return is_path and ("host" in found or "query" in found)


def _holds_methods(table: Table, name: str, has_target: bool) -> bool:
    """Beside a URL, any case will do. Without one, `get` may be a key-value cache's."""
    if name in table.derived:
        return True
    spell: Callable[[str], str] = str.upper if has_target else str
    return holds(table, name, lambda word: spell(word) in METHODS, has_target, share=0.5)


def _names_no_site(table: Table, found: dict[str, Names]) -> bool:
    """Beside a request's own object, a bare `host` with no domains is the machine that logged."""
    [host], target = found["host"], found.get("target", ("",))[0]
    is_outside = "." in target and "." not in host
    is_site = holds(table, host, lambda v: is_domain(v) and not MACHINE.fullmatch(v), True, 0.5)
    return _is_client(table, host) or (is_outside and plain(host) == "host" and not is_site)


def _is_client(table: Table, name: str) -> bool:
    """Parsers of the common log format call the client `host`."""
    if plain(name) != "host" or table.peek is None or name not in table.names:
        return False
    are_addresses = holds(table, name, IP_ADDRESS.fullmatch) and len(set(table.peek(name))) > 1
    return are_addresses or bool(_CLIENT_COMPANIONS & set(map(plain, table.names)))
