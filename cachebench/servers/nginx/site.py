"""An nginx.conf as nginx understands it: zones, servers, locations and what each inherits."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cachebench.io.readers.configs import Config, Directive
from cachebench.io.readers.configs.variables import deciding_variables, variables_of
from cachebench.servers.directives import misread, number_of, size_of, word_of
from cachebench.servers.nginx.settings import Rule, Scope, Zone
from cachebench.support.errors import InputError, OptionError
from cachebench.support.text import printable

MODULES = ("proxy", "fastcgi", "uwsgi", "scgi")
MAX_RULES = 20_000

_SCRIPT = ("set", "if", "rewrite", "return", "break")
_MODIFIERS = ("=", "^~", "~*", "~")
_PASSES = (*(f"{module}_pass" for module in MODULES), "grpc_pass", "memcached_pass")
_SWITCHES = {
    "lock": "cache_lock",
    "background_update": "cache_background_update",
    "revalidate": "cache_revalidate",
    "buffering": "buffering",
}


@dataclass(frozen=True, eq=False)
class Location:
    """A `location`, or a `server` for the requests that match none."""

    block: Directive
    modifier: str
    """`=`, `^~`, `~`, `~*`, `@`, or nothing for a prefix."""
    pattern: str
    scope: Scope
    nested: tuple["Location", ...]
    handler: Directive | None
    """Its `proxy_pass` or the like."""
    rules: Mapping[str, int]
    """For each zone that it may use, a place in the site's rules."""

    @property
    def script(self) -> list[Directive]:
        """The directives of the rewrite module, which are not inherited."""
        return [each for each in self.block.children if each.name in _SCRIPT]

    def own(self, name: str) -> Directive | None:
        return next((each for each in self.block.children if each.name == name), None)

    def walk(self) -> Iterator["Location"]:
        yield self
        for each in self.nested:
            yield from each.walk()

    def __str__(self) -> str:
        return " ".join([self.block.name, *self.block.args])


@dataclass(frozen=True, eq=False)
class VirtualServer:
    root: Location
    names: tuple[str, ...]
    ports: frozenset[str]
    default_ports: frozenset[str]
    secure_ports: frozenset[str]

    @property
    def caches(self) -> bool:
        return any(location.rules for location in self.root.walk())


@dataclass(frozen=True, eq=False)
class Site:
    config: Config
    zones: tuple[Zone, ...]
    """Those that a location uses."""
    rules: tuple[Rule, ...]
    servers: tuple[VirtualServer, ...]
    blocks: Mapping[str, Directive]
    """Each `map`, `geo` and `split_clients`, by the variable that it makes."""
    variables: frozenset[str]
    """Those that it reads."""
    declared: frozenset[str]
    """Those that a `set` or a regular expression gives a value. They are empty until then."""
    attributes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def file(self) -> str:
        return next(iter(self.config.texts))


def read_site(config: Config) -> Site | None:
    """None if it has no cache. A part of a configuration, such as one site's file, will do."""
    top = [each for each in config.directives if each.name != "http"]
    top += [each for http in config.directives if http.name == "http" for each in http.children]
    paths = [each for module in MODULES for each in config.find(f"{module}_cache_path")]
    if not paths:
        return None
    zones = {zone.name: zone for zone in map(_zone, paths)}
    names = {each.name for directive in top for each in directive.walk()}
    reader = _Reader(zones, has_handlers=not names.isdisjoint(_PASSES))
    warnings = list(config.warnings)
    outer = _inherit({}, top)
    if not any(f"{module}_cache" in names for module in MODULES):
        first = next(iter(zones))
        use = Directive(paths[0].name.removesuffix("_path"), (first,), paths[0].file, paths[0].line)
        outer = _inherit(outer, [use])
        warnings.append(f"{use.file}: no {use.name} names a zone, so the first one is used.")
    blocks = [each for each in top if each.name == "server" and each.opening]
    whole = Directive("server", (), paths[0].file, 1, tuple(top))
    servers = tuple(reader.server(block, outer) for block in blocks or [whole])
    rules = reader.rules or [Rule(next(iter(zones)))]
    used = {rule.zone for rule in rules}
    return Site(
        config,
        tuple(zone for name, zone in zones.items() if name in used),
        tuple(rules),
        servers,
        {
            each.args[-1].lstrip("$").lower(): each
            for each in top
            if each.name in ("map", "geo", "split_clients") and each.args
        },
        deciding_variables(config),
        frozenset(name.lower() for each in top for name in _declared(each)),
        variables_of(config),
        tuple(warnings),
    )


@dataclass
class _Reader:
    zones: Mapping[str, Zone]
    has_handlers: bool
    """Without any `proxy_pass`, this is an excerpt, in which every block counts as having one."""
    rules: list[Rule] = field(default_factory=list)

    def server(self, block: Directive, outer: Scope) -> VirtualServer:
        lines = [each for each in block.children if each.name in ("listen", "server_name")]
        listens = [each.args for each in lines if each.name == "listen" and each.args] or [("80",)]

        def ports(*marks: str) -> frozenset[str]:
            chosen = (args[0] for args in listens if not marks or set(marks) & set(args[1:]))
            last = (address.rpartition(":")[2] for address in chosen)
            return frozenset(port if port.isdigit() else "80" for port in last)

        names = (name for each in lines if each.name == "server_name" for name in each.args)
        return VirtualServer(
            self._location(block, outer),
            tuple(name if name.startswith("~") else name.lower() for name in names),
            *(ports(), ports("default_server", "default"), ports("ssl", "quic")),
        )

    def _location(self, block: Directive, outer: Scope) -> Location:
        scope = _inherit(outer, block.children)
        inner = [each for each in block.children if each.name == "location"]
        branches = (each.children for each in block.children if each.name == "if")
        lines = (each for children in (block.children, *branches) for each in children)
        handler = next((each for each in lines if each.name in _PASSES and each.args), None)
        modules = [handler.name.removesuffix("_pass")] if handler else []
        is_excerpt = not self.has_handlers and (block.name == "location" or not inner)
        rules = {}
        for module in modules or MODULES * is_excerpt:
            for use in scope.get(f"{module}_cache", ())[-1:]:
                for zone in self._zones_of(use):
                    rules[zone] = len(self.rules)
                    self.rules.append(_rule(zone, module, block, scope))
        if len(self.rules) > MAX_RULES:
            raise InputError(
                f"{block.place}: the locations that cache pass the limit of {MAX_RULES:,}. "
                "Give a file with only the servers that wrote this log."
            )
        nested = tuple(self._location(each, scope) for each in inner)
        return Location(block, *_pattern(block), scope, nested, handler, rules)

    def _zones_of(self, use: Directive) -> list[str]:
        name = word_of(use)
        if "$" in name:
            return list(self.zones)
        if name != "off" and name not in self.zones:
            raise InputError(
                f"{use.place}: no {use.name}_path has the zone {printable(name, 40)}. "
                "Give --config the main nginx.conf, which includes all the others."
            )
        return [name] * (name != "off")


def _declared(top: Directive) -> Iterator[str]:
    for directive in top.walk():
        yield from (name.lstrip("$") for name in directive.args[:1] if directive.name == "set")
        yield from re.findall(r"\(\?P?[<'](\w+)[>']", " ".join((directive.name, *directive.args)))


def _inherit(outer: Scope, directives: Sequence[Directive]) -> Scope:
    """A block inherits a directive unless it has one of that name."""
    own: dict[str, list[Directive]] = {}
    for directive in directives:
        own.setdefault(directive.name, []).append(directive)
    inherited: Any = outer
    return ChainMap({name: tuple(lines) for name, lines in own.items()}, inherited)


def _pattern(block: Directive) -> tuple[str, str]:
    if block.name != "location":
        return "", ""
    match block.args:
        case (modifier, pattern) if modifier in _MODIFIERS:
            return modifier, pattern
        case (pattern,) if pattern.startswith("@"):
            return "@", pattern
        case (pattern,):
            modifier = next((m for m in ("=", "~*", "~") if pattern.startswith(m)), "")
            return modifier, pattern.removeprefix(modifier)
    raise misread(block, "a path, after any of =, ^~, ~ and ~*")


def _zone(path: Directive) -> Zone:
    given = {name: value for name, _, value in (word.partition("=") for word in path.args[1:])}
    name, _, size = given.get("keys_zone", "").partition(":")
    if not size:
        raise misread(path, "keys_zone=NAME:SIZE")
    settings: dict[str, Any] = {n: given[n] for n in ("inactive", "manager_sleep") if n in given}
    if settings.get("manager_sleep", "").isdigit():
        settings["manager_sleep"] += "s"
    if "manager_files" in given:
        settings["manager_files"] = number_of(path, given["manager_files"])
    if "max_size" in given:
        settings["max_size"] = min(max(size_of(path, given["max_size"]), 1), 2**52)
    try:
        return Zone(name, keys_zone=size, directive=path, **settings)
    except OptionError as error:
        raise InputError(f"{path.place}: {error}") from None


def _rule(zone: str, module: str, block: Directive, scope: Scope) -> Rule:
    def lines(name: str) -> tuple[Directive, ...]:
        return scope.get(f"{module}_{name}", ())

    settings: dict[str, Any] = {
        "valid": "+".join(" ".join(line.args) for line in lines("cache_valid")),
        "use_stale": " ".join(w.lower() for d in lines("cache_use_stale") for w in d.args) or "off",
        "ignore_headers": " ".join(word for line in lines("ignore_headers") for word in line.args),
    }
    for line in lines("cache_min_uses"):
        settings["min_uses"] = max(number_of(line), 1)
    for setting, name in _SWITCHES.items():
        for line in lines(name):
            settings[setting] = word_of(line).lower() == "on"
    for setting in ("lock_timeout", "lock_age"):
        for line in lines(f"cache_{setting}"):
            settings[setting] = word_of(line)
    for line in scope.get("slice", ()):
        settings["slice"] = size_of(line, word_of(line))
    try:
        return Rule(zone, module=module, block=block, given=scope, **settings)
    except OptionError as error:
        raise InputError(f"{block.place}: {error}") from None
