"""Each request's way through an nginx.conf: its server, location, zone and key.

Whether a file exists is not known. `try_files` is taken to find none unless its own location
passes the request on, and the log's cache status then shows the lines that a file answered.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np
import polars as pl

from cachebench.io.readers.configs import Directive
from cachebench.servers.http.log import Log
from cachebench.servers.http.regexes import Regex
from cachebench.servers.http.values import (
    Condition,
    Unknown,
    Values,
    aligned,
    gathered,
    joined,
    rows_by_code,
)
from cachebench.servers.nginx.rewriting import REWRITTEN, Script, redirect_to
from cachebench.servers.nginx.settings import Rule
from cachebench.servers.nginx.site import Location, Site, VirtualServer
from cachebench.servers.nginx.variables import Requests, first_match, host_name
from cachebench.support.arrays import Flags, Integers, Items

LOCAL, UNCACHED = -1, -2
"""In place of a rule: nginx answers by itself, or passes the request on without a cache."""

_MOST_REDIRECTS = 10
_PLAIN_KEY = "$host$request_uri"


@dataclass(frozen=True)
class Need:
    """A variable that a directive rests on, and that the log lacks."""

    variable: str
    directive: Directive
    zone: str
    purpose: str
    """`key`, `route`, `bypass` or `no_cache`."""


@dataclass(eq=False)
class Routes:
    """By row of the log."""

    rule: Items
    bypasses: Flags
    is_kept_out: Flags
    """Whether `proxy_no_cache` applies."""
    may_be_kept_out: Flags
    may_be_a_file: Flags
    keys: list[tuple[Integers, Values]] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)

    @classmethod
    def local(cls, rows: int) -> "Routes":
        return cls(np.full(rows, LOCAL, np.int32), *np.zeros((4, rows), np.bool_))

    def key(self) -> Values:
        return gathered(self.keys, len(self.rule)).distinct()


def route(site: Site, log: Log) -> Routes:
    router = _Router(site, log, Routes.local(log.rows))
    for requests in router.by_server():
        router.enter(requests, 0)
    return router.routes


@dataclass(eq=False)
class _Router:
    site: Site
    log: Log
    routes: Routes

    def by_server(self) -> Iterator[Requests]:
        """Of several servers with one name, one with a cache is meant unless the port is logged."""
        log, servers = self.log, _writers_of(self.log, self.site.servers)
        servers.sort(key=lambda server: not server.caches)
        blank = Values.constant("", log.rows)
        parts = [log.host and log.host.map(host_name), log.get("server_port"), log.get("scheme")]
        codes, (hosts, *listens), _ = aligned([(part or blank).or_empty() for part in parts])
        chosen = np.zeros(len(hosts), np.int32)
        frame = pl.DataFrame(dict(zip(("port", "scheme"), listens, strict=True))).with_row_index()
        with log.budget.at(servers[0].root.block.place):
            for (port, scheme), some in frame.group_by("port", "scheme", maintain_order=True):
                places = some["index"].to_numpy()
                chosen[places] = self._choose(servers, hosts.gather(places), port, scheme)
        is_open = log.host is None and sum(server.caches for server in servers) > 1
        for number, rows in rows_by_code(chosen[codes]):
            requests = Requests(self.site, log, servers[number], rows)
            requests.doubt = log.unknown("host") if is_open else requests.doubt
            for name in reversed(requests.server.names):
                if name.startswith("~"):
                    with log.budget.at(requests.server.root.block.place):
                        regex, host = Regex(name[1:], log.budget), requests.get("host")
                        requests.capture(regex, host, regex.test(host))
            yield requests

    def _choose(
        self, servers: list[VirtualServer], hosts: pl.Series, port: str, scheme: str
    ) -> Items:
        def listens(server: VirtualServer) -> bool:
            ports = {"https": server.secure_ports, "http": server.ports - server.secure_ports}
            return port in server.ports if port else bool(ports.get(scheme, server.ports))

        numbers = [at for at, server in enumerate(servers) if listens(server)]
        numbers = numbers or list(range(len(servers)))
        names = [(name, at) for at in numbers for name in servers[at].names if name]
        found = first_match(hosts, [name for name, _ in names], self.log, hosts=True)
        ports = {port} if port else servers[numbers[0]].ports
        defaults = (at for at in numbers if ports & servers[at].default_ports)
        if self.log.host is None:
            defaults = (at for at in defaults if servers[at].caches)
        return np.array([*(at for _, at in names), next(defaults, numbers[0])], np.int32)[found]

    def enter(self, requests: Requests, redirects: int) -> None:
        root = requests.server.root
        script = Script.run(root.script, requests)
        self._answer_returns(root, script, redirects)
        self._search(requests.part(script.returned == 0), redirects)

    def _search(self, requests: Requests, redirects: int) -> None:
        if not len(requests) or redirects > _MOST_REDIRECTS:
            return
        root = requests.server.root
        locations, uris = list(root.walk()), requests.get("uri").compact()
        numbers = {location: number for number, location in enumerate(locations)}
        chosen = np.zeros(len(uris.texts), np.int32)
        if len(locations) > 1:
            self._find(root.nested, uris.texts, np.arange(len(chosen)), chosen, numbers)
        requests.doubt = requests.doubt | uris.unknown
        for number, rows in rows_by_code(chosen[uris.codes]):
            location, some = locations[number], requests.part(rows)
            for each in (outer for outer in locations if outer.modifier.startswith("~")):
                if each is location or (each.nested and location in each.walk()):
                    with self.log.budget.at(each.block.place):
                        some.capture(self._regex(each), some.get("uri"))
            self._visit(location, some, redirects)

    def _find(
        self,
        locations: Sequence[Location],
        uris: pl.Series,
        places: Integers,
        chosen: Items,
        numbers: dict[Location, int],
    ) -> Flags:
        """Set `chosen` at `places`, and say for which of them the search is over.

        An exact match ends it. Else the longest prefix and what is nested in it are tried, and
        then the regular expressions in their order, unless that prefix has `^~`.
        """
        texts = uris.gather(places)
        is_over, skips_regexes = np.zeros((2, len(places)), np.bool_)
        for at, rows in rows_by_code(_longest_match(locations, texts, self.log)):
            if at >= 0:
                location = locations[at]
                chosen[places[rows]] = numbers[location]
                is_over[rows] = location.modifier == "="
                skips_regexes[rows] = location.modifier == "^~"
                if location.nested:
                    is_over[rows] |= self._find(
                        location.nested, uris, places[rows], chosen, numbers
                    )
        waiting = np.flatnonzero(~is_over & ~skips_regexes)
        for location in locations:
            if location.modifier.startswith("~") and len(waiting):
                with self.log.budget.at(location.block.place):
                    matches = self._regex(location).finds(texts.gather(waiting)).to_numpy()
                rows, waiting = waiting[matches], waiting[~matches]
                chosen[places[rows]], is_over[rows] = numbers[location], True
                if location.nested and len(rows):
                    self._find(location.nested, uris, places[rows], chosen, numbers)
        return is_over

    def _regex(self, location: Location) -> Regex:
        return Regex(location.pattern, self.log.budget, location.modifier == "~*")

    def _visit(self, location: Location, requests: Requests, redirects: int) -> None:
        if not len(requests) or redirects > _MOST_REDIRECTS:
            return
        if location is not requests.server.root:
            script = Script.run(location.script, requests)
            self._answer_returns(location, script, redirects)
            self._search(requests.part(script.searches_again), redirects + 1)
            requests = requests.part((script.returned == 0) & ~script.searches_again)
        if not len(requests):
            return
        with self.log.budget.at(location.block.place):
            if location.rules:
                self._cache(location, requests)
            elif location.handler:
                self.routes.rule[requests.rows] = UNCACHED
            else:
                self._look_for_a_file(location, requests, redirects + 1)

    def _look_for_a_file(self, location: Location, requests: Requests, redirects: int) -> None:
        self.routes.may_be_a_file[requests.rows] = True
        tried = location.own("try_files")
        fallback = tried.args[-1] if tried and tried.args else "=404"
        indexes = [name for line in location.scope.get("index", ()) for name in line.args]
        scripts = [name for name in indexes if not name.endswith((".html", ".htm"))]
        if scripts:
            # Only the top directory surely exists where there is something to fall back on.
            only = r"/$" if fallback.startswith("=") else r"^/$"
            is_index = requests.get("uri").test(lambda uris: uris.str.contains(only)).holds
            index = scripts[0] if scripts[0].startswith("/") else f"${{uri}}{scripts[0]}"
            self._redirect(requests.part(is_index), f"{index}?$args", redirects)
            requests = requests.part(~is_index)
        if not fallback.startswith("="):
            self._redirect(requests, fallback, redirects)
        elif page := _error_page(location, fallback[1:]):
            self._redirect(requests, page, redirects)

    def _answer_returns(self, location: Location, script: Script, redirects: int) -> None:
        for code in np.unique(script.returned[script.returned > 0]).tolist():
            if page := _error_page(location, str(code)):
                self._redirect(script.requests.part(script.returned == code), page, redirects + 1)

    def _redirect(self, requests: Requests, target: str, redirects: int) -> None:
        if not len(requests) or redirects > _MOST_REDIRECTS:
            return
        if target.startswith("@"):
            named = [each for each in requests.server.root.nested if each.pattern == target]
            if named:
                self._visit(named[0], requests, redirects)
        elif target.startswith(("/", "$")):
            redirect_to(requests, target)
            self.enter(requests, redirects)

    def _cache(self, location: Location, requests: Requests) -> None:
        first = self.site.rules[next(iter(location.rules.values()))]
        use = first.lines("cache")[-1]
        zones = requests.expand(use.args[0]).distinct()
        self.routes.rule[requests.rows] = UNCACHED
        self._note(zones.unknown, use, first, "route")
        for code, rows in rows_by_code(zones.codes):
            if (number := location.rules.get(zones.texts[code])) is not None:
                some, rule = requests.part(rows), self.site.rules[number]
                key = _key(location, rule, some)
                self.routes.rule[some.rows] = number
                self.routes.keys.append((some.rows, key))
                self._note(some.doubt, location.block, rule, "route")
                self._note(key.unknown, (*rule.lines("cache_key"), use)[0], rule, "key")
                self._exempt(rule, some)

    def _exempt(self, rule: Rule, requests: Requests) -> None:
        """Where a bypass rests on what is not logged, the logged status shows it."""
        routes, rows, log = self.routes, requests.rows, self.log
        found: dict[str, Condition] = {}
        for purpose, name in (("bypass", "cache_bypass"), ("no_cache", "no_cache")):
            lines = rule.lines(name)
            found[purpose] = requests.is_set([word for line in lines for word in line.args])
            for line in lines[:1]:
                self._note(found[purpose].unknown, line, rule, purpose)
        bypass, no_cache = found["bypass"], found["no_cache"]
        routes.bypasses[rows], routes.is_kept_out[rows] = bypass.holds, no_cache.holds
        routes.may_be_kept_out[rows] = (no_cache.unknown & ~bypass.unknown) != 0
        if log.has_status and bypass.unknown.any():
            passed = np.pad(log.passed, (0, log.rows - log.requests))[rows]
            routes.bypasses[rows] = np.where(bypass.unknown != 0, passed, bypass.holds)
            is_shared = (bypass.unknown & no_cache.unknown) != 0
            routes.is_kept_out[rows] = np.where(is_shared, passed, no_cache.holds)

    def _note(self, unknown: Unknown, directive: Directive, rule: Rule, purpose: str) -> None:
        names = self.log.names_in(unknown)
        self.routes.needs += [Need(name, directive, rule.zone, purpose) for name in names]


def _writers_of(log: Log, servers: Sequence[VirtualServer]) -> list[VirtualServer]:
    """Without a host in the log, those whose `access_log` has the name of its file, or else all."""
    files = tuple(PurePosixPath(file).name for file in log.trace.source.files)

    def writes(server: VirtualServer) -> bool:
        lines = (line for each in server.root.walk() for line in each.scope.get("access_log", ()))
        names = tuple(PurePosixPath(line.args[0]).name for line in lines if line.args)
        return server.caches and any(file.startswith(names) for file in files)

    return [server for server in servers if log.host is None and writes(server)] or list(servers)


def _longest_match(locations: Sequence[Location], uris: pl.Series, log: Log) -> Items:
    """The place of each URI's exact location, or else of its longest prefix, or -1."""
    by_length: dict[int, dict[str, int]] = {}
    for at, location in reversed(list(enumerate(locations))):
        if location.modifier in ("=", "", "^~"):
            length = 2**31 if location.modifier == "=" else len(location.pattern)
            by_length.setdefault(length, {})[location.pattern] = at
    found = np.full(len(uris), -1, np.int32)
    for length in sorted(by_length):
        patterns = by_length[length]
        with log.budget.at(locations[next(iter(patterns.values()))].block.place):
            starts = uris.str.slice(0, length)
            matches = starts.replace_strict(patterns, default=-1, return_dtype=pl.Int32).to_numpy()
        found = np.where(matches >= 0, matches, found)
    return found


def _error_page(location: Location, code: str) -> str | None:
    lines = location.scope.get("error_page", ())
    return next((line.args[-1] for line in lines if code in line.args[:-1]), None)


def _key(location: Location, rule: Rule, requests: Requests) -> Values:
    """Without a `proxy_cache_key`, it is the URL that the origin is asked for."""
    given = [word for line in rule.lines("cache_key") for word in line.args]
    if given or rule.module != "proxy" or location.handler is None:
        return requests.expand(given[-1] if given else _PLAIN_KEY)
    address = location.handler.args[0]
    path = re.sub(r"^(\w+://)?(unix:[^:]*:?)?", "", address)
    has_path = "/" in path or bool(re.search(r"\$\{?(request_uri|uri|\d)", path))
    if has_path and "$" in address:
        return requests.expand(address)
    if has_path:
        rest = requests.get("uri").map(lambda uris: uris.str.slice(len(location.pattern)))
        return joined([requests.constant(address), rest, requests.expand("$is_args$args")])
    target = requests.get("request_uri")
    if REWRITTEN in requests.variables:
        is_rewritten = requests.variables[REWRITTEN].test(lambda marks: marks != "")
        target = requests.expand("$uri$is_args$args").where(is_rewritten, target)
    return joined([requests.expand(address), target])
