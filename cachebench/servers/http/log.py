"""An access log as a web cache's configuration sees it: variables, of which some are unknown."""

import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cachebench.io.readers.fields.meanings import status_of
from cachebench.servers.http.regexes import Budget
from cachebench.servers.http.values import Unknown, Values
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.trace import Trace
from cachebench.trace.events import Attribute, Codes, Status

LOGGED_URL = "logged_url"
"""The attribute that keeps each request's URL once a trace has its cache's keys."""

_MOST_UNKNOWNS = 32
_ESCAPE = re.compile(rb'\\x([0-9A-Fa-f]{2})|\\(["\\/])')


class Log:
    """Its rows are a trace's requests, and then its writes and deletes."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.requests = trace, trace.requests
        self.rows = trace.requests + (0 if trace.changes is None else len(trace.changes.item))
        self.budget = Budget(self.rows)
        self._unknowns: list[str] = []
        self._variables: dict[str, Values | None] = {}

    def has(self, name: str) -> bool:
        return name in self.trace.details.attributes

    def get(self, name: str) -> Values | None:
        """A logged variable, by nginx's name for it. A dash is read as absent."""
        if name not in self._variables:
            logged = self.attribute(name)
            self._variables[name] = None if logged is None else logged.map(_as_received)
        return self._variables[name]

    def attribute(self, name: str) -> Values | None:
        trace = self.trace
        if (own := trace.details.attributes.get(name)) is None:
            return None
        if trace.changes is None:
            return Values(own.codes, own.values)
        blank = Attribute(np.zeros(len(trace.changes.item), np.int32), pl.Series([""]))
        other = trace.changes.attributes.get(name, blank)
        if other.values is own.values:
            return Values(np.append(own.codes, other.codes), own.values)
        codes = np.append(own.codes, other.codes + np.int32(len(own.values)))
        return Values(codes, pl.concat([own.values, other.values], rechunk=True))

    def flags(self, name: str) -> Flags | None:
        """For each request, an attribute that `flagged` made."""
        marks = self.attribute(name)
        return None if marks is None else marks.test(lambda t: t != "").holds[: self.requests]

    def flagged(self, requests: Flags) -> Values:
        return Values(self.padded(requests).astype(np.int32), pl.Series(["", "1"]))

    def padded(self, by_request: NDArray[Any]) -> NDArray[Any]:
        """By row, with zeros for the writes and deletes."""
        changes = self.rows - self.requests
        return np.pad(by_request, (0, changes)) if changes else by_request

    def response_header(self, name: str) -> Values | None:
        """As the origin sent it, or else as the client got it."""
        upstream = self.get(f"upstream_http_{name}")
        return self.get(f"sent_http_{name}") if upstream is None else upstream

    def unknown(self, name: str) -> Unknown:
        """The mark of an input that the log lacks."""
        if name not in self._unknowns:
            self._unknowns.append(name)
        return np.uint32(1 << min(self._unknowns.index(name), _MOST_UNKNOWNS - 1))

    def names_in(self, unknown: Unknown) -> list[str]:
        marks = int(np.bitwise_or.reduce(unknown, axis=None))
        places = enumerate(self._unknowns)
        return [name for at, name in places if marks >> min(at, _MOST_UNKNOWNS - 1) & 1]

    @cached_property
    def url(self) -> Values:
        if (kept := self.attribute(LOGGED_URL)) is not None:
            return kept
        trace, changes = self.trace, self.trace.changes
        if changes is None:
            return Values(trace.item, trace.keys)
        keys = pl.concat([trace.keys, changes.other_keys], rechunk=True)
        return Values(np.append(trace.item, changes.item), keys)

    @cached_property
    def host(self) -> Values | None:
        """With its port, if that is not the usual one."""
        hosts = Values(self.url.codes, self._parts_of_urls[0]).distinct()
        return hosts if hosts.texts.str.len_bytes().max() else None

    @cached_property
    def target(self) -> Values:
        """The path and the query."""
        return Values(self.url.codes, self._parts_of_urls[1])

    @cached_property
    def _parts_of_urls(self) -> tuple[pl.Series, pl.Series]:
        """A key that is no URL is taken as a path."""
        urls = self.url.texts
        if urls.str.contains("://", literal=True).any():
            urls = urls.str.replace(r"^https?://", "")
        host, path = urls.str.splitn("/", 2).struct.unnest()
        has_path = path.is_not_null()
        return host.zip_with(has_path, pl.Series([""])), "/" + path.zip_with(has_path, host)

    @cached_property
    def status(self) -> Codes | None:
        """Each request's `Status` by the server's own word alone, if the log has that."""
        status = self.trace.details.status
        if "status" not in self.trace.source.columns and self.response_header("cache_control"):
            return None  # All that it has comes from that header.
        if status is not None and (words := self.get("upstream_cache_status")) is not None:
            said = np.nan_to_num(words.numbers(status_of)[: self.requests]).astype(np.uint8)
            return np.where(status == Status.UNCACHEABLE, said * (said < len(Status)), status)
        return status

    @cached_property
    def has_status(self) -> bool:
        """Whether the log tells hits from misses, and so shows the lines that passed no cache."""
        if self.status is None:
            return False
        is_own_word = self.has("upstream_cache_status")
        return bool(((self.status > 0) & (is_own_word | (self.status <= Status.EXPIRED))).any())

    @cached_property
    def passed(self) -> Flags:
        """The requests that the server did not look up."""
        if self.status is None:
            return np.zeros(self.requests, np.bool_)
        return np.asarray(self.status == Status.UNCACHEABLE)

    def status_is(self, *words: str) -> Flags:
        if self.status is None or (logged := self.get("upstream_cache_status")) is None:
            return np.zeros(self.requests, np.bool_)
        found = logged.test(lambda texts: texts.str.to_uppercase().is_in(words))
        return found.holds[: self.requests]

    @cached_property
    def directory(self) -> Items:
        """A number for each request's host and first directory."""
        return self.directory_of_url[self.url.codes[: self.requests]]

    @cached_property
    def directory_of_url(self) -> Items:
        start = r"^((?:\w+://)?[^/]*/[^/?]*[/?])"
        starts = self.url.texts.str.extract(start).fill_null("")
        return Values(np.arange(len(starts), dtype=np.int32), starts).distinct().codes

    @cached_property
    def sizes(self) -> Integers | None:
        """That of each request's item."""
        return None if self.trace.size is None else self.trace.size[self.trace.item]


def network_of(addresses: Values, networks: Sequence[str], budget: Budget) -> Items:
    """For each address, the place of the narrowest network that holds it, or -1."""
    parsed = {}
    for place, text in enumerate(networks):
        with suppress(ValueError):
            parsed[ipaddress.ip_network(text.replace("localhost", "127.0.0.1"), False)] = place
    lengths = sorted({network.prefixlen for network in parsed}, reverse=True)

    def find(text: str) -> float:
        budget.check()
        for length in lengths:
            with suppress(ValueError, KeyError):
                return parsed[ipaddress.ip_network(f"{text}/{length}", False)]
        return -1

    return np.nan_to_num(addresses.numbers(find), nan=-1).astype(np.int32)


def _as_received(texts: pl.Series) -> pl.Series:
    places = texts.str.contains("\\", literal=True).arg_true()
    if len(places):
        texts = texts.clone().scatter(places, list(map(_unescaped, texts.gather(places))))
    return texts.zip_with(~texts.is_in(["", "-"]), pl.Series([None], dtype=pl.String))


def _unescaped(text: str) -> str:
    def byte(found: re.Match[bytes]) -> bytes:
        return found[2] or bytes([int(found[1], 16)])

    return _ESCAPE.sub(byte, text.encode()).decode(errors="replace")
