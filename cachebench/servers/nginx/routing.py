"""Each request's way through an nginx.conf: its server, location, zone and key.

Whether a file exists is not known. `try_files` is taken to find none unless its own location
passes the request on, and the log's cache status then shows the lines that a file answered.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from cachebench.io.readers.configs import Directive
from cachebench.servers.http.log import Log
from cachebench.servers.http.values import (
    Condition,
    Unknown,
    Values,
    gathered,
    joined,
    rows_by_code,
)
from cachebench.servers.nginx.matching import by_location, by_server
from cachebench.servers.nginx.rewriting import REWRITTEN, Script, redirect_to
from cachebench.servers.nginx.settings import Rule
from cachebench.servers.nginx.site import Location, Site
from cachebench.servers.nginx.variables import Requests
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
    for requests in by_server(site, log):
        router.enter(requests, 0)
    return router.routes


@dataclass(eq=False)
class _Router:
    site: Site
    log: Log
    routes: Routes

    def enter(self, requests: Requests, redirects: int) -> None:
        root = requests.server.root
        script = Script.run(root.script, requests)
        self._answer_returns(root, script, redirects)
        self._search(requests.part(script.returned == 0), redirects)

    def _search(self, requests: Requests, redirects: int) -> None:
        if not len(requests) or redirects > _MOST_REDIRECTS:
            return
        for location, some in by_location(requests):
            self._visit(location, some, redirects)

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
