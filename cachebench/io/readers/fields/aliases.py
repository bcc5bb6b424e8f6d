"""Columns that every format offers under one name, whatever the log itself calls them."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from cachebench.io.readers.fields.amounts import AmountReader
from cachebench.io.readers.fields.evidence import holds, is_amount, peeked
from cachebench.io.readers.rows.names import SECONDS, plain, unit_in
from cachebench.io.readers.rows.table import Column, Derived, Table
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.deferred import pl

FETCH_SECONDS = "fetch_seconds"
"""The column of the seconds that each fetch took. As an attribute it is also called `upstream`."""

# Usual names, as `plain` spells them. The first that a log has counts.
_SYNONYMS = {
    "client": "client clientip clientaddr clientaddress clienthost clientid remoteaddr remoteip "
    "remotehost cip cliip idorigh requestclientip requestremoteip httprequestremoteip "
    "httprequestremoteaddr propertiesclientip downstreamremoteaddress srcip sourceip ip",
    "method": "method requestmethod httpmethod reqmethod csmethod clientrequestmethod "
    "httprequestrequestmethod httprequestmethod propertieshttpmethod",
}
_FETCH_TIMES = (
    "fetchseconds fetchtime fetchlatency fetchduration upstreamresponsetime upstreamtime "
    "upstreamlatency upstream origintime originlatency backendtime latency responsetime "
    "requesttime duration elapsed httprequestduration"
)
_HOST = re.compile("(?i)host|authority|domain|bucket|server|site|sni")
_WHOLE_URLS = ("squid", "alb", "bunny")
# The unit of a fetch time whose name states none, by the log's format or by that name.
_UNITS = {
    **dict.fromkeys(("squid", "s3", "haproxy", "envoy", "tencent-photo"), "ms"),
    **dict.fromkeys(("upstreamservicetime", "turnaroundtime"), "ms"),
    **dict.fromkeys(("originduration", "originresponsetime"), "ns"),
    "msr": "100ns",
}
_LONG_FETCH_SECONDS = 10


def with_aliases(table: Table) -> Table:
    """`table` with `client`, `method`, `host`, `path` and `fetch_seconds`, where it can tell."""
    names = [*table.names, *table.derived]
    spelled = {plain(name): name for name in reversed(names)}
    made = _parts_of_the_url(table)
    for alias, synonyms in _SYNONYMS.items():
        if name := next(filter(None, map(spelled.get, synonyms.split())), None):
            made[alias] = Derived((name,), lambda cells: cells)
    if "client" not in made and {"host", "logname"} <= set(names):  # As Apache's `%h %l`.
        made["client"] = Derived(("host",), lambda cells: cells)
    usual = filter(None, map(spelled.get, _FETCH_TIMES.split()))
    timed = (name for name in usual if holds(table, name, is_amount, share=0.5))
    if FETCH_SECONDS in names:
        table = replace(table, fields={**table.fields, "upstream": FETCH_SECONDS})
    elif name := table.fields.get("upstream") or next(timed, None):
        amounts = AmountReader(table.has_decimal_comma, SECONDS[_unit_of(table, name) or "s"])
        made[FETCH_SECONDS] = Derived((name,), partial(_seconds, amounts), takes_text=False)
    taken = {name.lower() for name in names}
    made = {name: column for name, column in made.items() if name not in taken}
    return replace(table, derived={**table.derived, **made})


def doubt_about_fetch_times(table: Table) -> str | None:
    """Fetch times with no unit count seconds, which large whole numbers seldom do."""
    name = table.derived[FETCH_SECONDS].needs[0] if FETCH_SECONDS in table.derived else ""
    values = peeked(table, name)
    if not values or _unit_of(table, name) or not all(map(str.isdecimal, values)):
        return None
    typical = median(map(float, values))
    if typical < _LONG_FETCH_SECONDS:
        return None
    return (
        f"fetch times such as {typical:.0f} in column {name} were read as seconds. "
        f"If they are milliseconds, rename the column {name}_ms."
    )


def _unit_of(table: Table, name: str) -> str | None:
    is_iis = plain(name) == "timetaken" and "x-edge-location" not in table.names
    is_envoy = name == "duration" and "response_flags" in table.names
    if (is_iis and "cs-uri-stem" in table.names) or is_envoy:
        return "ms"
    return unit_in(name) or _UNITS.get(table.format) or _UNITS.get(plain(name))


def _seconds(amounts: AmountReader, column: Column) -> pl.Series:
    seconds = amounts(column)
    is_logged = (seconds >= 0) & (seconds < 1e9)
    return pl.Series(np.where(is_logged, seconds.round(9), np.nan))


def _parts_of_the_url(table: Table) -> dict[str, Derived]:
    if table.key not in (("url",), ("full_url",)) or table.key[0] not in table.derived:
        return {}
    target, *others = table.derived[table.key[0]].needs
    parts = {"path": Derived(table.key, _path)}
    is_whole = table.format in _WHOLE_URLS or holds(table, target, re.compile("https?:").match)
    if is_whole or any(map(_HOST.search, others)):
        parts["host"] = Derived(table.key, lambda url: url.partition("/")[0])
    return parts


def _path(url: Cells) -> Cells:
    return Cells(url.data, url.partition("/")[0].end, url.end).partition("?")[0]
