"""Redis, Valkey or memcached as it is today: by a recording, or by a redis.conf."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from cachebench.io.readers.formats.key_value.recording import recorded_settings
from cachebench.servers.config import Configured, load_server
from cachebench.servers.memcached import Memcached
from cachebench.servers.redis import Redis, Valkey
from cachebench.servers.server import Server
from cachebench.servers.spelling import spell_size
from cachebench.simulator.policy import Policy
from cachebench.support.errors import InputError
from cachebench.support.files import PathLike


@dataclass(frozen=True)
class _KeyValue(Configured):
    def overridden_by(self, typed: str, policy: Policy) -> Policy:
        """Redis and Valkey share their settings, but for the version."""
        if not isinstance(policy, Redis if isinstance(self.server, Redis) else Memcached):
            return policy
        names = [each.partition("=")[0].strip().replace("-", "_") for each in typed.split(":")[1:]]
        names += ["version"] * (type(policy) is not type(self.server))
        return type(policy)(**_settings(self.server) | {n: getattr(policy, n) for n in names})


def server_of(source: object, config: PathLike | None) -> Configured | None:
    """By `config` if it is given, and by `source` if that is a recording or a trace of one."""
    configured = None if config is None else load_server(config)
    recorded = recorded_settings(source)
    if configured is not None and isinstance(configured.server, Redis):
        name, version, _ = recorded or (Path(config or "").name, "", {})
        kind, settings = Valkey if "valkey" in name else Redis, _settings(configured.server)
        settings["version"] = version if version and name != "memcached" else kind.version
        return _KeyValue(
            kind(**settings), configured.max_bytes, configured.warnings, configured.config
        )
    if configured is not None or recorded is None:
        return configured
    try:
        return (_memcached if recorded[0] == "memcached" else _redis)(*recorded)
    except (ValueError, KeyError) as error:
        raise InputError(f"the recording's settings cannot be modelled: {error}") from None


def _settings(server: Server) -> dict[str, Any]:
    return {field.name: getattr(server, field.name) for field in fields(server)}


def _redis(name: str, version: str, stated: Mapping[str, str]) -> Configured:
    kind = Valkey if name == "valkey" else Redis
    settings: dict[str, Any] = {
        field.name: int(stated[spelled]) if isinstance(field.default, int) else stated[spelled]
        for field in fields(kind)
        if (spelled := field.name.replace("_", "-")) in stated
    }
    server = kind(**settings, version=".".join(version.split(".")[:2]) or kind.version)
    return _KeyValue(server, int(stated.get("maxmemory", 0)) or None)


def _memcached(_name: str, _version: str, stated: Mapping[str, str]) -> Configured:
    server = Memcached(
        growth_factor=float(stated["growth_factor"]),
        slab_min_size=int(stated["chunk_size"]),
        max_item_size=spell_size(int(stated["item_size_max"])),
        slab_automove=min(int(stated.get("slab_automove", 1)), 1),
    )
    refuses = "this memcached runs with -M and refuses writes when it is full. The model evicts."
    return _KeyValue(
        server, int(stated["maxbytes"]), (refuses,) * (stated.get("evictions") == "off")
    )
