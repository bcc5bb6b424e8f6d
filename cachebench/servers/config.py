"""A server's settings and capacity, from its nginx.conf, VCL or redis.conf."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from cachebench.io.readers.configs import Config, read_config
from cachebench.servers.directives import number_of, size_of, word_of
from cachebench.servers.nginx import ConfiguredNginx
from cachebench.servers.nginx.site import read_site
from cachebench.servers.redis import Redis
from cachebench.servers.server import Server
from cachebench.servers.varnish import ConfiguredVarnish
from cachebench.simulator.policy import Policy
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike


@dataclass(frozen=True)
class Configured:
    """A server as its owner has set it up."""

    server: Server
    max_bytes: int | None
    """None if there is no limit, or if the files do not say."""
    warnings: tuple[str, ...] = ()
    config: Config | None = None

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
        if getattr(policy, "name", None) != self.server.name or not isinstance(policy, Server):
            return policy
        if any(not field.metadata for field in fields(policy)):  # It has files of its own.
            return policy
        names = (each.partition("=")[0].strip().replace("-", "_") for each in typed.split(":")[1:])
        return self.server.overridden({name: getattr(policy, name) for name in names})


def load_server(path: PathLike, edited: Mapping[str, str] | None = None) -> Configured | None:
    """None for an nginx.conf that has no cache. `edited` is as in `read_config`."""
    config = read_config(path, edited)
    if config.server == "varnish":
        return Configured(ConfiguredVarnish(files=config), None, config.warnings, config)
    if config.server == "nginx":
        if (site := read_site(config)) is None:
            return None
        server = ConfiguredNginx.of(site)
        return Configured(server, server.max_bytes, site.warnings, config)
    try:
        return _redis(config)
    except OptionError as error:
        raise InputError(f"{path}: {error}") from None


def _redis(config: Config) -> Configured:
    directives = {each.name: each for each in config.directives}
    settings: dict[str, Any] = {}
    for field in fields(Redis):
        if (directive := directives.get(field.name.replace("_", "-"))) is not None:
            is_number = isinstance(field.default, int)
            settings[field.name] = number_of(directive) if is_number else word_of(directive)
    limit = directives.get("maxmemory")
    max_bytes = 0 if limit is None else size_of(limit, word_of(limit), without_b=1000)
    return Configured(Redis(**settings), max_bytes or None, config.warnings, config)
