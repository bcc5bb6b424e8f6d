"""What a model of a web cache asks of any access log, under the names of nginx's variables."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cachebench.io.readers.fields.amounts import AmountReader
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.rows.table import Column, Derived, Table, as_cells
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.arrays import Floats
from cachebench.support.deferred import pl

PURGES = "purges"
"""Wanted like an attribute, it has each PURGE that succeeded read as a delete."""

RESPONSE_HEADERS = (
    *("cache_control", "expires", "vary", "set_cookie", "x_accel_expires"),
    *("etag", "last_modified"),
)
WEB_VARIABLES = (
    *("upstream_cache_status", "request_time", "upstream", "upstream_response_time", "logged_size"),
    *(f"{side}_http_{name}" for side in ("upstream", "sent") for name in RESPONSE_HEADERS),
    *("http_accept_encoding", "http_accept_language", "http_accept", "http_origin"),
    *("http_user_agent", "http_cookie"),
)
"""They bear on every web cache. The request headers are those that `Vary` usually names."""

# Other names, without case or punctuation. A header also goes by its own name.
_SYNONYMS = {
    "request_method": "method",
    "request_time": "rt",
    "upstream_response_time": "urt",
    "body_bytes_sent": "bytes",
    "remote_addr": "client",
    "http_user_agent": "agent ua",
    "http_accept_encoding": "ae",
    "http_referer": "referrer httpreferrer",
    "sent_http_expires": "exp",
    "sent_http_content_range": "cr",
    "upstream_response_length": "ul upstreamlength",
}
_ROLES = {"upstream_cache_status": "status", "sent_http_cache_control": "cache_control"}
_HOLDERS = {
    "http_": ("", "requestheaders", "reqheaders", "request", "req"),
    "sent_http_": ("", "respheaders", "responseheaders", "downstream", "response", "resp"),
    "upstream_http_": ("upstream",),
}
_LENGTHS = ("upstream_response_length", "upstream_http_content_length")
_RANGES = ("sent_http_content_range", "upstream_http_content_range")
STORED_SIZE, _OPERATION = "stored_size", "read_or_purge"


def with_variables(table: Table, wanted: Collection[str]) -> Table:
    """`table` with its responses' stored sizes, and those of the `wanted` variables that it has."""
    if not wanted and "response" not in table.fields:
        return table
    columns = {name: name for name in (*table.names, *table.derived)} | dict(table.attributes)
    spelled = {_letters(name): column for name, column in reversed(columns.items())}

    def find(name: str) -> str | None:
        found = filter(None, map(spelled.get, _spellings(name)))
        return table.fields.get(_ROLES.get(name, "")) or next(found, None)

    derived = dict(table.derived)
    for name in wanted:
        if name not in columns and (column := find(name)):
            derived[name] = Derived((column,), lambda cells: cells)
    table = replace(table, derived=derived)
    if "response" in table.fields and table.size and len(table.size) == 1:
        lengths, ranges = ([*filter(None, map(find, names))] for names in (_LENGTHS, _RANGES))
        table = _with_stored_size(table, table.size[0], lengths, ranges)
    return _with_purges(table) if PURGES in wanted else table


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name[:200].lower())


def _spellings(name: str) -> list[str]:
    spellings = [_letters(name), *_SYNONYMS.get(name, "").split()]
    for prefix, holders in _HOLDERS.items():
        if name.startswith(prefix):
            spellings += [holder + _letters(name.removeprefix(prefix)) for holder in holders]
    return spellings


def _with_stored_size(table: Table, sent: str, lengths: list[str], ranges: list[str]) -> Table:
    """A cache stores the whole of a range, and what the origin sent before any compression."""
    if not (lengths or ranges) or STORED_SIZE in table.names:
        return table
    names = (sent, *lengths, *ranges)
    read, totals = AmountReader(False, is_whole=True), Lexicon(_total_of_range, np.float64)

    def largest(*columns: Column) -> pl.Series:
        by_name = dict(zip(names, columns, strict=True))
        sizes: list[Floats] = [read(by_name[name]) for name in (sent, *lengths)]
        sizes += [totals(as_cells(by_name[name])) for name in ranges]
        size = np.nan_to_num(np.fmax.reduce(sizes), posinf=0).clip(0, 2.0**62)
        return pl.Series(size.round().astype(np.int64))

    derived = {**table.derived, STORED_SIZE: Derived(names, largest, takes_text=False)}
    return replace(table, derived=derived, size=(STORED_SIZE,))


def _total_of_range(text: str) -> float:
    found = re.search(r"/([0-9]{1,15})\W*$", text)
    return float(found[1]) if found else np.nan


def _with_purges(table: Table) -> Table:
    methods = next((keep for keep in table.keeps if "GET" in keep.values), None)
    if methods is None or "operation" in table.fields:
        return table

    def operation(method: Cells, response: Cells | None = None) -> Cells:
        is_purge = method.is_in(["PURGE"]).astype(np.int64)
        if response is not None and is_purge.any():
            is_purge *= 2 - response.starts_with("2")
        return chosen(("read", "purge", "other"), is_purge)

    needs = (methods.column, *filter(None, [table.fields.get("response")]))
    widened = replace(methods, values=(*methods.values, "PURGE"))
    return replace(
        table,
        keeps=tuple(widened if keep is methods else keep for keep in table.keeps),
        derived={**table.derived, _OPERATION: Derived(needs, operation)},
        fields={**table.fields, "operation": _OPERATION},
    )
