"""A server's settings and capacity, from its nginx.conf or redis.conf."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

from cachebench.io.readers.configs import Directive, read_config
from cachebench.policies.registry import make_policy
from cachebench.servers.nginx import EXAMPLE_PATH, Nginx
from cachebench.servers.redis import Redis
from cachebench.servers.server import Server
from cachebench.servers.spelling import parse_size
from cachebench.simulator.policy import Policy
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike

_MODULES = ("proxy", "fastcgi", "uwsgi", "scgi")
_PATH_SETTINGS = ("inactive", "manager_files", "manager_sleep")
_TUNED = ("keys_zone=", "max_size=", "inactive=", "manager_files=", "manager_sleep=")

Scope = dict[str, list[Directive]]
"""The directives in force in a block, by name."""


@dataclass(frozen=True)
class Configured:
    """A server as its owner has set it up."""

    server: Server
    max_bytes: int | None
    """None if there is no limit."""
    warnings: tuple[str, ...] = ()
    cache_path: Directive | None = None
    """nginx's `proxy_cache_path`, of which new settings must keep the rest."""

    @property
    def policy(self) -> str:
        """As `-p` takes it."""
        return self.server.typed()

    @property
    def capacity(self) -> str:
        """As `-c` takes it."""
        return "unlimited" if self.max_bytes is None else f"{self.max_bytes}B"

    def overridden_by(self, typed: str, policy: Policy) -> Policy:
        """`policy`. If it is this server, what was not typed comes from the file."""
        if type(policy) is not type(self.server):
            return policy
        return make_policy(":".join([self.policy, *typed.split(":")[1:]]))

    def lines(self, server: Server, capacity: int) -> list[str]:
        """What to paste into this file for other settings."""
        lines = server.config(capacity)
        if (path := self.cache_path) is None:
            return lines
        kept = " ".join(_quoted(word) for word in path.args if not word.startswith(_TUNED))
        own = f"{kept} keys_zone={_zone_of(path)[0]}:"
        lines[0] = lines[0].replace(EXAMPLE_PATH, own)
        module = path.name.partition("_")[0]
        return [module + line.removeprefix("proxy") for line in lines]


def load_server(path: PathLike) -> Configured | None:
    """None for an nginx.conf that has no cache."""
    config = read_config(path)
    paths = [found for module in _MODULES for found in config.find(f"{module}_cache_path")]
    try:
        if config.server == "redis":
            return _redis({each.name.lower(): each for each in config.directives})
        return _nginx(config.directives, paths) if paths else None
    except OptionError as error:
        raise InputError(f"{path}: {error}") from None


def _redis(directives: dict[str, Directive]) -> Configured:
    settings: dict[str, Any] = {}
    for field in fields(Redis):
        if (directive := directives.get(field.name.replace("_", "-"))) is not None:
            is_number = isinstance(field.default, int)
            settings[field.name] = _number(directive) if is_number else _word(directive)
    limit = directives.get("maxmemory")
    max_bytes = 0 if limit is None else _size(limit, _word(limit), without_b=1000)
    return Configured(Redis(**settings), max_bytes or None)


def _nginx(directives: Sequence[Directive], paths: Sequence[Directive]) -> Configured:
    """The cache of `location /`, or else of the first block that has one."""
    zones = {_zone_of(path)[0]: path for path in paths}
    scopes = list(_scopes(directives, {}, None))
    caching = [
        (block, scope, zones[zone])
        for block, scope in scopes
        for module in _MODULES
        for use in scope.get(f"{module}_cache", ())
        if (zone := _word(use)) in zones
    ]
    warnings = []
    if not caching:
        caching = [(block, scope, paths[0]) for block, scope in scopes]
        warnings.append(f"{paths[0].file}: no proxy_cache names a zone, so the first one is used.")
    caching.sort(key=lambda found: found[0] is None or list(found[0].args) != ["/"])
    servers = [(_nginx_in(scope, path), path) for _, scope, path in caching]
    (server, path), block = servers[0], caching[0][0]
    if block is not None and any(other != servers[0] for other in servers):
        warnings.append(
            f"{block.file}: its blocks cache in different ways. The whole log is replayed as in "
            f"`{' '.join([block.name, *block.args])}` on line {block.line}. For another, keep only "
            "its requests, and give its settings with -p and -c."
        )
    max_size = _arguments(path).get("max_size")
    return Configured(server, _size(path, max_size) if max_size else None, tuple(warnings), path)


def _scopes(
    directives: Sequence[Directive], outer: Scope, block: Directive | None
) -> Iterator[tuple[Directive | None, Scope]]:
    """Each block that handles requests. It inherits a directive unless it has one of that name."""
    own: Scope = {}
    for directive in directives:
        own.setdefault(directive.name, []).append(directive)
    inner = [each for each in directives if each.name in ("http", "server", "location")]
    if not inner or (block is not None and block.name == "location"):
        yield block, outer | own
    for each in inner:
        yield from _scopes(each.children, outer | own, each)


def _nginx_in(scope: Scope, path: Directive) -> Nginx:
    def given(name: str) -> list[Directive]:
        return scope.get(f"{path.name.partition('_')[0]}_{name}", [])

    arguments = _arguments(path)
    settings: dict[str, Any] = {
        name: arguments[name] for name in _PATH_SETTINGS if name in arguments
    }
    settings["keys_zone"] = _zone_of(path)[1]
    if "manager_files" in settings:
        settings["manager_files"] = _number(path, settings["manager_files"])
    settings["valid"] = "+".join(" ".join(line.args) for line in given("cache_valid"))
    for line in given("cache_min_uses"):
        settings["min_uses"] = _number(line)
    if reasons := [word.lower() for line in given("cache_use_stale") for word in line.args]:
        settings["use_stale"] = " ".join(reasons)
    if any(word.lower() == "cache-control" for d in given("ignore_headers") for word in d.args):
        settings["ignore_headers"] = "Cache-Control"
    return Nginx(**settings)


def _arguments(path: Directive) -> dict[str, str]:
    return {name: value for name, _, value in (word.partition("=") for word in path.args)}


def _zone_of(path: Directive) -> tuple[str, str]:
    name, _, size = _arguments(path).get("keys_zone", "").partition(":")
    if not size:
        raise _misread(path, "keys_zone=NAME:SIZE")
    return name, size


def _word(directive: Directive) -> str:
    if len(directive.args) != 1:
        raise _misread(directive, "one value")
    return directive.args[0]


def _number(directive: Directive, text: str | None = None) -> int:
    text = _word(directive) if text is None else text
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise _misread(directive, "a whole number")
    return int(text)


def _size(directive: Directive, text: str, without_b: int = 1024) -> int:
    if (size := parse_size(text, without_b)) is None:
        raise _misread(directive, f"a size such as 512m in place of {text!r}")
    return size


def _misread(directive: Directive, needed: str) -> InputError:
    return InputError(f"{directive.place}: {directive.name} needs {needed}.")


def _quoted(word: str) -> str:
    return f'"{word}"' if any(map(str.isspace, word)) else word
