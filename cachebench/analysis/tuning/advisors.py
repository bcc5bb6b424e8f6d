"""From `tune`'s arguments to the advisor for that kind of cache."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from cachebench.analysis.options import CacheOptions, TunedCacheOptions
from cachebench.analysis.replay.chains import as_chains
from cachebench.analysis.replay.setups import parse_cache
from cachebench.analysis.tuning.advisor import Advisor, ServerAdvisor
from cachebench.analysis.tuning.key_value import MemcachedAdvisor, RedisAdvisor
from cachebench.analysis.tuning.plain import PlainAdvisor
from cachebench.analysis.tuning.plans import Asked
from cachebench.analysis.tuning.web.nginx import NginxAdvisor
from cachebench.analysis.tuning.web.varnish import VarnishAdvisor
from cachebench.io.options import ReadingOptions
from cachebench.io.readers import TraceLike, as_trace
from cachebench.policies.registry import make_policy
from cachebench.servers.config import Configured
from cachebench.servers.http.server import WebServer
from cachebench.servers.key_value import server_of
from cachebench.servers.server import Server
from cachebench.servers.spelling import parse_seconds
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike
from cachebench.support.options import chosen, flag_name
from cachebench.support.units import require_share
from cachebench.trace import Trace

ADVISORS: dict[str, type[ServerAdvisor]] = {
    "nginx": NginxAdvisor,
    "varnish": VarnishAdvisor,
    "redis": RedisAdvisor,
    "valkey": RedisAdvisor,
    "memcached": MemcachedAdvisor,
}
_KEY_OPTIONS = ("drop_params", "sort_params")


def choose_advisor(
    source: TraceLike, policy: str | None, capacity: str | None, options: Mapping[str, Any]
) -> Advisor:
    if policy is not None and "," in policy:
        raise OptionError(f"-p {policy}: tune takes one policy or server, the one in use today.")
    asked = _asked(policy, options)
    today = _as_configured(source, policy, capacity, options.get("config"))
    reading = {n: v for n, v in chosen(ReadingOptions, options).items() if n not in _KEY_OPTIONS}
    if isinstance(source, Trace):
        reading.pop("config", None)
    cache = parse_cache(cast(CacheOptions, asked.options))
    if cache.count > 1:
        raise OptionError(
            "tune takes the cache as it is today, and no list. To compare, use replay."
        )
    if today is None:
        wanted = [*make_policy(policy or "lru").attributes, *cache.attributes]
        trace = as_trace(source, wanted, **reading)
        trace = as_chains(trace, cache.blocks) if options.get("prefix") else trace
        return PlainAdvisor.of(trace, asked, policy or "lru", capacity)
    if asked.key and not isinstance(today.server, WebServer):
        raise OptionError(
            f"{flag_name(next(iter(asked.key)))}: the application makes {today.server.name}'s "
            "keys, so tune cannot change them. To see what that would give, use replay."
        )
    trace = as_trace(source, [*today.server.attributes, *cache.attributes], **reading)
    if trace.size is None:
        raise OptionError(
            f"tune needs item sizes for {today.server.name}, and this log has none. "
            "Name them with --size-col."
        )
    return ADVISORS[today.server.name].of(trace, asked, today)


def _asked(policy: str | None, options: Mapping[str, Any]) -> Asked:
    target, max_age = options.get("target_miss"), options.get("max_age")
    oldest = None if max_age is None else parse_seconds(str(max_age))
    if max_age is not None and (oldest or 0) < 1:
        raise OptionError(f"--max-age {max_age}: give a second or more, such as 90s or 10min.")
    return Asked(
        policy=policy,
        target_miss=None if target is None else float(require_share(target, "--target-miss")),
        max_age=oldest,
        unchecked=options.get("unchecked", False),
        options=chosen(TunedCacheOptions, options),
        key={name: options[name] for name in _KEY_OPTIONS if options.get(name)},
    )


def _as_configured(
    source: TraceLike, policy: str | None, capacity: str | None, config: PathLike | None
) -> Configured | None:
    """None for a plain cache."""
    today, named = server_of(source, config), None if policy is None else make_policy(policy)
    if policy is not None and named is not None and today is not None:
        server = today.overridden_by(policy, named)
        if server is named and getattr(named, "name", None) != today.server.name:
            if config is not None:
                raise OptionError(f"-p {policy}: --config {config} is for {today.server.name}.")
            return _as_configured("", policy, capacity, None)
        today = replace(today, server=cast(Server, server))
    elif isinstance(named, Server):
        if capacity is None:
            raise OptionError(
                "tune needs the server as it is today. Give --config its configuration, or give "
                f"its memory, as in -p {named.name} -c 256MiB."
            )
        today = Configured(named, None)
    if today is None and config is not None and policy is None and capacity is None:
        raise OptionError(
            f"--config {config} sets up no cache, so there is none to tune. Give the main "
            "nginx.conf, with the proxy_cache_path. To plan a new cache, describe it, as in "
            "-p nginx:valid=10m -c 1g."
        )
    if today is None or capacity is None:
        return today
    asked, *others = parse_capacities(capacity)
    if others or not (asked.in_bytes or asked.is_unlimited):
        raise OptionError(f"-c {capacity}: give the server's memory in bytes, such as 512MiB.")
    return replace(today, max_bytes=int(asked.amount) if asked.in_bytes else None)
