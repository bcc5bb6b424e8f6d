"""The settings worth trying for each server. None makes a response staler, unless asked."""

import math
from dataclasses import replace
from typing import Any

from cachebench.servers.memcached import Memcached
from cachebench.servers.nginx import UNLIMITED, Nginx
from cachebench.servers.redis import MAXMEMORY_POLICIES, Redis
from cachebench.servers.server import Server
from cachebench.servers.spelling import parse_seconds, spell_seconds, spell_size
from cachebench.servers.varnish import Varnish
from cachebench.support.errors import OptionError
from cachebench.trace import Trace, kept_share

Knobs = dict[str, list[Any]]
"""The values to try for each setting. Of two that do equally well, the earlier is the better."""

_ROUND_TIMES = (5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 4 * 3600, 12 * 3600, 86400, 7 * 86400)
_BYTES_A_KEY, _USUAL_ZONE = 160, 10 * 2**20  # With room to spare above nginx's 129 bytes.
_DECAYS_SEEN = 3  # How many times a log must show LFU's decay, for its time to be judged.


def knobs_of(server: Server, trace: Trace, max_age: float | None) -> Knobs:
    match server:
        case Nginx():
            return _nginx(server, trace, max_age)
        case Varnish():
            return _varnish(server, max_age)
    if max_age is not None:
        raise OptionError(
            f"--max-age: in {server.name} the application sets each TTL. "
            "To see what another would give, use replay --ttl."
        )
    if isinstance(server, Memcached):
        return {"growth_factor": [1.25, 1.2, 1.15, 1.12, 1.1, 1.08, 1.05, 1.35, 1.5, 1.75, 2.0]}
    minutes = trace.duration / 60 / _DECAYS_SEEN
    return {
        "maxmemory_policy": [name for name in MAXMEMORY_POLICIES if name != "noeviction"],
        "maxmemory_samples": [5, 10],
        "lfu_log_factor": [10, 3, 1, 30, 100],
        "lfu_decay_time": [1, *(time for time in (2, 5, 10, 30, 60, 240) if time <= minutes)],
    }


def turned(server: Server, setting: str, value: object) -> Server:
    """`server` with one setting changed, where that setting has any effect."""
    is_idle = isinstance(server, Redis) and not server.maxmemory_policy.endswith("lfu")
    changed: dict[str, Any] = {} if is_idle and setting.startswith("lfu") else {setting: value}
    return replace(server, **changed)


def bold(server: Server, knobs: Knobs) -> Server:
    """Settings far from most people's, that favour the keys which are asked for often."""
    if isinstance(server, Redis):
        return replace(server, maxmemory_policy="allkeys-lfu")
    if isinstance(server, Nginx):
        most = {name: knobs[name][-1] for name in ("inactive", "keys_zone") if knobs[name]}
        return replace(server, min_uses=2, **most)
    return server


def completed(server: Server, trace: Trace) -> Server:
    """nginx has no keys zone without a limit, so its lines name one with room for every key."""
    if isinstance(server, Nginx) and server.keys_zone == UNLIMITED:
        return replace(server, keys_zone=spell_size(max(_ample_zone(trace), _USUAL_ZONE)))
    return server


def _ample_zone(trace: Trace) -> int:
    return 1 << math.ceil(math.log2(max(_BYTES_A_KEY * trace.items / kept_share(trace), 2**16)))


def _nginx(server: Nginx, trace: Trace, max_age: float | None) -> Knobs:
    if not server.valid and trace.details.ttl is None:
        raise OptionError(
            "tune needs to know how long nginx keeps a response. Give that lifetime as in "
            "-p nginx:valid=10m, or log $upstream_http_cache_control."
        )
    # Past the log's own length, all times look alike.
    longest = next((time for time in _ROUND_TIMES if time >= trace.duration), math.inf)
    if server.use_stale != "off":  # An expired file is then served for as long as it is kept.
        longest = min(longest, max(parse_seconds(server.inactive) or 0, max_age or 0))
    knobs: Knobs = {
        "min_uses": [1, 2, 3, 4],
        "inactive": [spell_seconds(time) for time in _ROUND_TIMES if time <= longest],
    }
    zones = (spell_size(_ample_zone(trace) >> halvings) for halvings in range(3, -1, -1))
    sized = (replace(server, keys_zone=zone) for zone in zones if zone != "8k")
    knobs["keys_zone"] = [each.keys_zone for each in sized if each.most_keys > server.most_keys]
    if max_age is not None:
        knobs["valid"] = [server.with_lifetime(int(max_age)).valid]
    return knobs


def _varnish(server: Varnish, max_age: float | None) -> Knobs:
    """Grace is left alone, since it is added to the origin's own max-age too."""
    knobs: Knobs = {"default_keep": ["0s"], "nuke_limit": [500], "lru_interval": ["1s"]}
    ttl, grace = (parse_seconds(time) or 0 for time in (server.default_ttl, server.default_grace))
    if max_age is not None and max_age - grace > ttl:
        knobs["default_ttl"] = [f"{max_age - grace:.15g}s"]
    return knobs
