"""nginx's variables for a set of requests: logged, made from the URL, set, or made by a map."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

import numpy as np
import polars as pl

from cachebench.io.readers.configs import Directive
from cachebench.io.readers.configs.variables import VARIABLE
from cachebench.servers.directives import misread
from cachebench.servers.http.log import Log, network_of
from cachebench.servers.http.regexes import Regex
from cachebench.servers.http.values import (
    KNOWN,
    Condition,
    LimitError,
    Unknown,
    Values,
    gathered,
    joined,
    rows_by_code,
    unknown_of,
)
from cachebench.servers.nginx.site import Site, VirtualServer
from cachebench.support.arrays import Flags, Integers, Items

MAX_MAP_DEPTH = 50

_SAME_AS = {
    "document_uri": "uri",
    "fastcgi_script_name": "uri",
    "query_string": "args",
    "binary_remote_addr": "remote_addr",
}
_EMPTY_IN_A_GET = ("slice_range", "request_body", "content_length", "content_type")
_MAP_OPTIONS = ("hostnames", "volatile", "ranges", "proxy_recursive")


@dataclass(eq=False)
class Requests:
    """Some rows of a log, which have taken one way through the configuration."""

    site: Site
    log: Log
    server: VirtualServer
    rows: Integers
    variables: dict[str, Values] = field(default_factory=dict)
    doubt: Unknown = KNOWN
    """What their way rests on."""
    depth: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, chosen: Flags | Integers) -> Requests:
        places = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen.astype(np.int64)
        if len(places) == len(self):
            return replace(self, variables=dict(self.variables))
        return replace(
            self,
            rows=self.rows[places],
            variables={name: values.take(places) for name, values in self.variables.items()},
            doubt=unknown_of(self.doubt, places),
        )

    def constant(self, text: str, unknown: Unknown = KNOWN) -> Values:
        return Values.constant(text, len(self), unknown)

    def expand(self, text: str) -> Values:
        """`text` with each variable's value in its place."""
        parts, at = [], 0
        for found in VARIABLE.finditer(text):
            self.log.budget.check()
            parts += [self.constant(text[at : found.start()])] * (found.start() > at)
            parts.append(self.get((found[1] or found[2]).lower()))
            at = found.end()
        return joined([*parts, *[self.constant(text[at:])] * (at < len(text) or not parts)])

    def is_set(self, texts: Sequence[str]) -> Condition:
        """Whether any is neither empty nor `0`."""
        found = Condition(np.zeros(len(self), np.bool_))
        for text in texts:
            found |= self.expand(text).test(lambda values: ~values.is_in(["", "0"]))
        return found

    def assign(self, name: str, values: Values, where: Condition) -> None:
        name = _SAME_AS.get(name, name)
        if not where.holds.all():
            is_declared = name in self.variables or name in (*self.site.blocks, "uri", "args")
            values = values.where(where, self.get(name) if is_declared else self.constant(""))
        self.variables[name] = values.resting_on(where.unknown)

    def capture(self, regex: Regex, values: Values, where: Condition | None = None) -> None:
        for name, group in regex.captures(values, self.site.variables).items():
            self.assign(name, group, where or Condition(np.ones(len(self), np.bool_)))

    def get(self, name: str) -> Values:
        name = _SAME_AS.get(name, name)
        if name not in self.variables and name in self.site.blocks:
            self.variables[name] = self._of_block(self.site.blocks[name])
        if name not in self.variables:
            made = self._built_in(name)
            if name not in ("uri", "args"):
                return made
            self.variables[name] = made
        values = self.variables[name]
        logged = self._logged(name) if values.unknown.any() and name != "uri" else None
        return values if logged is None else logged

    def _logged(self, name: str) -> Values | None:
        header = name.removeprefix("upstream_http_").removeprefix("sent_http_")
        values = self.log.get(name) if header == name else self.log.response_header(header)
        return None if values is None else values.take(self.rows).or_empty()

    def _built_in(self, name: str) -> Values:
        log = self.log
        if name in ("request_uri", "uri", "args"):
            target = log.target.take(self.rows)
            return target if name == "request_uri" else target.map(_PARTS[name])
        if name == "is_args":
            return self.get("args").map(lambda args: args.str.replace(r"(?s).+", "?")).distinct()
        if name.startswith("arg_"):
            return _field(self.get("args"), f"(?:^|&){pl.escape_regex(name[4:])}=([^&]*)")
        if name in ("host", "http_host"):
            return self._host(with_port=name == "http_host")
        if name == "request":
            return self.expand("$request_method $request_uri HTTP/1.1")
        if name == "request_filename":
            return self.get("uri")
        if name in ("status", "upstream_status") and log.trace.details.response is not None:
            codes = np.pad(log.trace.details.response, (0, log.rows - log.requests))[self.rows]
            codes[np.isin(codes, (0, 206, 304))] = 200
            return Values(codes.astype(np.int32), pl.Series(np.arange(600)).cast(pl.String))
        if (logged := self._logged(name)) is not None:
            return logged
        if name.startswith("cookie_") and (cookies := self._logged("http_cookie")) is not None:
            return _field(cookies, f"(?:^|[;,]) *{pl.escape_regex(name[7:])} *= *([^;]*)")
        if name.isdigit() or name in _EMPTY_IN_A_GET or name in self.site.declared:
            return self.constant("")
        return self._assumed(name)

    def _assumed(self, name: str) -> Values:
        server = self.server
        is_secure = bool(server.secure_ports)
        is_mixed = is_secure and server.ports != server.secure_ports
        if name in ("scheme", "https", "server_port"):
            port = min(server.secure_ports or server.ports)
            usual = {"scheme": "http" + "s" * is_secure, "https": "on" * is_secure}.get(name, port)
            return self.constant(usual, self.log.unknown("scheme") if is_mixed else KNOWN)
        known = {"request_method": "GET", "server_name": next(iter(server.names), "")}
        if name in known:
            return self.constant(known[name])
        return self.constant("", self.log.unknown(name))

    def _host(self, with_port: bool) -> Values:
        if (host := self.log.host) is None:
            names = self.server.names
            is_plain = len(names) <= 1 and not re.search(r"^[~.]|\*", "".join(names))
            usual = next((name for name in names if re.fullmatch(r"\w[\w.-]+", name)), "localhost")
            return self.constant(usual, KNOWN if is_plain else self.log.unknown("host"))
        return host.take(self.rows) if with_port else host.take(self.rows).map(host_name)

    def _of_block(self, block: Directive) -> Values:
        with self.log.budget.at(block.place):
            if self.depth >= MAX_MAP_DEPTH:
                raise LimitError(
                    f"maps rest on each other deeper than the limit of {MAX_MAP_DEPTH}. "
                    "Check that none rests on itself."
                )
            self.depth += 1
            entries = [each for each in block.children if each.name not in _MAP_OPTIONS]
            if wrong := [each for each in entries if len(each.args) != 1]:
                raise misread(replace(wrong[0], name=f"each line of a {block.name}"), "two words")
            source = self.expand(block.args[0] if len(block.args) > 1 else "$remote_addr")
            values = self._results(block, entries, source, self._chosen(block, entries, source))
            self.depth -= 1
        name = block.args[-1].lstrip("$").lower()
        is_modelled = block.name == "map" or (block.name == "geo" and not _has(block, "ranges"))
        return values.resting_on(source.unknown if is_modelled else self.log.unknown(name))

    def _chosen(self, block: Directive, entries: list[Directive], source: Values) -> Items:
        """The place of each request's entry, or -1."""
        patterns = [each.name for each in entries]
        fallback = next((at for at, name in enumerate(patterns) if name in ("default", "*")), -1)
        if block.name == "geo":
            chosen = network_of(source, patterns, self.log.budget)
        elif block.name == "map":
            source = source.compact()
            hosts = _has(block, "hostnames")
            chosen = first_match(source.texts, patterns, self.log, hosts)[source.codes]
        else:
            chosen = np.full(len(self), -1, np.int32)
        return np.where(chosen < 0, fallback, chosen)

    def _results(
        self, block: Directive, entries: list[Directive], source: Values, chosen: Items
    ) -> Values:
        results = ["", *(each.args[0] for each in entries)]
        values = Values(chosen + 1, pl.Series(results))
        is_made = np.array([block.name == "map" and "$" in text for text in results])
        made, parts = is_made[values.codes], []
        places = np.flatnonzero(made)
        for number, rows in rows_by_code(chosen[places]):
            some, pattern = self.part(places[rows]), entries[number].name
            if pattern.startswith("~"):
                some.capture(regex_of(pattern, self.log), source.take(places[rows]))
            parts.append((places[rows], some.expand(results[number + 1])))
        return gathered(parts, len(self)).where(Condition(made), values) if parts else values


def first_match(texts: pl.Series, patterns: Sequence[str], log: Log, hosts: bool) -> Items:
    """As in `map` and `server_name`: the same text, the longest wildcard, the first expression."""
    lower = texts.str.to_lowercase()
    plain = {
        name.removeprefix("\\").lower(): at
        for at, name in reversed(list(enumerate(patterns)))
        if not name.startswith("~") and name != "default"
    }
    found = lower.replace_strict(plain, default=-1, return_dtype=pl.Int32).to_numpy(writable=True)
    if hosts and any(name.startswith((".", "*")) or name.endswith("*") for name in plain):
        for place in np.flatnonzero(found < 0).tolist():
            wildcards = (plain[name] for name in _wildcards(lower[place]) if name in plain)
            found[place] = next(wildcards, -1)
    waiting = np.flatnonzero((found < 0) & (texts != "").to_numpy())
    for at, pattern in enumerate(patterns):
        if pattern.startswith("~") and len(waiting):
            matches = regex_of(pattern, log).finds(texts.gather(waiting)).to_numpy()
            found[waiting[matches]], waiting = at, waiting[~matches]
    return found


def regex_of(pattern: str, log: Log) -> Regex:
    """`pattern` begins with `~` or `~*`."""
    ignores_case = pattern.startswith("~*")
    return Regex(pattern[1 + ignores_case :], log.budget, ignores_case)


def host_name(hosts: pl.Series) -> pl.Series:
    return hosts.str.to_lowercase().str.replace(r"\.?(:\d+)?$", "")


def _wildcards(host: str) -> Iterator[str]:
    labels = host[:300].split(".")
    yield f".{host}"
    for at in range(1, len(labels)):
        yield from (start + ".".join(labels[at:]) for start in ("*.", "."))
    for at in range(len(labels) - 1, 0, -1):
        yield ".".join(labels[:at]) + ".*"


def _has(block: Directive, name: str) -> bool:
    return any(each.name == name and not each.args for each in block.children)


def _field(values: Values, pattern: str) -> Values:
    return values.map(lambda texts: texts.str.extract(f"(?i){pattern}").fill_null("")).distinct()


def _paths(targets: pl.Series) -> pl.Series:
    """Decoded, and without doubled slashes and dots."""
    paths = targets.str.splitn("?", 2).struct.unnest().to_series()
    places = paths.str.contains("%|//|/\\.").arg_true()
    if len(places):
        paths = paths.clone().scatter(places, list(map(_normalised, paths.gather(places))))
    return paths


def _normalised(path: str) -> str:
    segments: list[str] = []
    *_, last = parts = unquote(path, errors="backslashreplace").split("/")
    for part in parts:
        if part == "..":
            del segments[-1:]
        elif part not in ("", "."):
            segments.append(part)
    return "/".join(["", *segments]) + "/" * (last in ("", ".", "..") or not segments)


def _queries(targets: pl.Series) -> pl.Series:
    return targets.str.splitn("?", 2).struct.unnest().to_series(1).fill_null("")


_PARTS = {"uri": _paths, "args": _queries}
