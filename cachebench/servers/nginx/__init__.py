"""nginx's proxy cache: one zone by its settings, or all the zones of an nginx.conf."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

from cachebench.servers.http.gaps import Gap, told
from cachebench.servers.http.log import Log
from cachebench.servers.http.regrouping import is_regrouped
from cachebench.servers.http.server import WebServer
from cachebench.servers.nginx import preparing
from cachebench.servers.nginx.replaying import Traffic, limits_at, replay_zones
from cachebench.servers.nginx.settings import BLOCK, UNLIMITED, Rule, Zone, seconds_of
from cachebench.servers.nginx.site import Site
from cachebench.servers.nginx.unknowns import find_gaps
from cachebench.servers.spelling import parse_seconds, spell_seconds, spell_size
from cachebench.simulator.events import EventStream
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.trace import Trace

__all__ = ["BLOCK", "UNLIMITED", "ConfiguredNginx", "Nginx", "Rule", "Zone"]

_OF_A_ZONE = ("inactive", "keys_zone", "manager_files", "manager_sleep")
_OF_A_RULE = ("valid", "min_uses", "use_stale", "ignore_headers")
_SWITCHES = ("lock", "background_update", "revalidate")


@dataclass(frozen=True)
class Nginx(WebServer):
    """nginx's proxy cache. The capacity is max_size."""

    name = "nginx"
    memory_step = BLOCK

    valid: str = parameter("", "proxy_cache_valid, as in 10m, or '200 10m+404 1m' for several")
    inactive: str = parameter("10m", "how long an entry may go unused")
    min_uses: int = parameter(1, "proxy_cache_min_uses: the request that stores a response")
    keys_zone: str = parameter(UNLIMITED, "the size of the keys zone, as in 10m")
    use_stale: str = parameter("off", "proxy_cache_use_stale, as in 'error updating'")
    ignore_headers: str = parameter("", "proxy_ignore_headers, as in 'Cache-Control Vary'")
    manager_files: int = parameter(100, "the most entries that the manager removes in a round")
    manager_sleep: str = parameter("50ms", "the manager's pause after such a full round")
    lock: bool = parameter(False, "proxy_cache_lock")
    background_update: bool = parameter(False, "proxy_cache_background_update")
    revalidate: bool = parameter(False, "proxy_cache_revalidate")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.zones, self.rules  # They check the settings.

    @property
    def site(self) -> Site | None:
        return None

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        return (Zone(**self._settings(_OF_A_ZONE)),)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """One for each location that caches."""
        return (Rule(**self._settings((*_OF_A_RULE, *_SWITCHES))),)

    def _settings(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @property
    def most_keys(self) -> int:
        return self.zones[0].most_keys

    @property
    def max_bytes(self) -> int | None:
        """The sum of the zones' limits, if all have one."""
        limits = [zone.max_size for zone in self.zones]
        return None if None in limits else sum(filter(None, limits))

    @property
    def capacity_text(self) -> str:
        """The `-c` at which each zone has its own limit."""
        return "unlimited" if self.max_bytes is None else f"{self.max_bytes}B"

    def with_layout(self, zones: Sequence[Zone], rules: Sequence[Rule]) -> "ConfiguredNginx":
        """With other settings for the same zones and locations."""
        layout = Layout(tuple(zones), tuple(rules), self.site)
        own = self._settings(("start", "header_bytes"))
        return ConfiguredNginx(**own, **layout.common_settings, layout=layout)

    def config(self, capacity: int) -> list[str]:
        limits = limits_at(capacity, self.zones)
        lines = [_path_line(zone, limit) for zone, limit in zip(self.zones, limits, strict=True)]
        return [f"{line};" for line in (*lines, *_rule_lines(self.rules[0]))]

    def prepare(self, trace: Trace) -> Trace:
        is_plain = (
            self.site is None and trace.details.response is None and not trace.details.attributes
        )
        if is_plain or is_regrouped(trace, preparing.digest_of(self.site)):
            return trace
        log = Log(trace)
        routes = preparing.find_routes(self.site, log)
        warnings = told(find_gaps(log, self.site, self.zones, self.rules, routes))
        return preparing.prepare(log, self.site, self.zones, self.rules, routes, warnings)

    def gaps(self, trace: Trace) -> list[Gap]:
        log = Log(trace)
        routes = preparing.find_routes(self.site, log)
        return find_gaps(log, self.site, self.zones, self.rules, routes)

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        name = "nginx's traffic", run.trace, run.setup, run.in_bytes, self.site, self.rules
        traffic = run.shared.get(name, lambda: Traffic.of(run, self.site, self.rules))
        find_seeds = partial(self._seeds, traffic.log, traffic.entries)
        outcome = replay_zones(run, traffic, self.zones, self.rules, self.header_bytes, find_seeds)
        if is_regrouped(run.trace, preparing.digest_of(self.site)):
            return outcome
        gaps = run.shared.get((*name, "gaps"), lambda: self.gaps(run.trace))
        return replace(outcome, warnings=told(gaps))


@dataclass(frozen=True)
class Layout:
    zones: tuple[Zone, ...]
    rules: tuple[Rule, ...]
    site: Site | None

    @cached_property
    def common_settings(self) -> dict[str, Any]:
        """Those in which all the zones, or all the rules, agree."""
        holders = (
            dict.fromkeys(_OF_A_ZONE, self.zones),
            dict.fromkeys((*_OF_A_RULE, *_SWITCHES), self.rules),
        )
        found = {
            name: {getattr(one, name) for one in all}
            for part in holders
            for name, all in part.items()
        }
        return {name: values.pop() for name, values in found.items() if len(values) == 1}


@dataclass(frozen=True)
class ConfiguredNginx(Nginx):
    """nginx with several zones and rules. A setting that is changed here changes in all of them."""

    layout: Layout = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, site: Site) -> Self:
        layout = Layout(site.zones, site.rules, site)
        return cls(**layout.common_settings, layout=layout)

    @property
    def site(self) -> Site | None:
        return self.layout.site

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        changed = self._changed(_OF_A_ZONE)
        return tuple(replace(zone, **changed) if changed else zone for zone in self.layout.zones)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        changed = self._changed((*_OF_A_RULE, *_SWITCHES))
        return tuple(replace(rule, **changed) if changed else rule for rule in self.layout.rules)

    def _changed(self, names: Sequence[str]) -> dict[str, Any]:
        common, settings = self.layout.common_settings, self._settings(names).items()
        return {n: value for n, value in settings if value != common.get(n, getattr(Nginx, n))}

    @property
    def attributes(self) -> Sequence[str]:
        return super().attributes if self.site is None else self.site.attributes

    @property
    def groups_by(self) -> str | None:
        return None if self.site is None else preparing.ZONE

    def overridden(self, typed: Mapping[str, Any]) -> Self:
        def some(holder: Any) -> Any:
            return replace(holder, **{n: value for n, value in typed.items() if hasattr(holder, n)})

        layout = Layout(tuple(map(some, self.zones)), tuple(map(some, self.rules)), self.site)
        return replace(self, **{**layout.common_settings, **typed}, layout=layout)


def _path_line(zone: Zone, limit: int) -> str:
    """With whatever else the user's own line has."""
    name, words = "proxy_cache_path", ["/var/cache/nginx"]
    if zone.directive is not None:
        tuned = tuple(f"{setting}=" for setting in ("max_size", *_OF_A_ZONE))
        kept = (word for word in zone.directive.args if not word.startswith(tuned))
        name, words = zone.directive.name, [f'"{w}"' if " " in w else w for w in kept]
    size = 10 << 20 if zone.keys_zone == UNLIMITED else zone.keys_zone_bytes
    spelled = (
        f"{size >> 20}m" if size % 2**20 == 0 else spell_size(size)
    )  # nginx takes no `g` here.
    words += [
        f"keys_zone={zone.name}:{spelled}",
        *[f"max_size={spell_size(limit)}"] * (limit < 2**52),
    ]
    words.append(f"inactive={spell_seconds(math.ceil(seconds_of(zone, 'inactive')) or 1)}")
    if zone.manager_files != Zone.manager_files:
        words.append(f"manager_files={zone.manager_files}")
    if zone.manager_sleep != Zone.manager_sleep:
        words.append(f"manager_sleep={round(1000 * seconds_of(zone, 'manager_sleep'))}ms")
    return " ".join([name, *words])


def _rule_lines(rule: Rule) -> list[str]:
    lines = [
        " ".join(["cache_valid", *codes, spell_seconds(math.ceil(parse_seconds(time) or 0))])
        for *codes, time in rule.valid_lines()
    ]
    lines.append(f"cache_min_uses {rule.min_uses}")
    lines += [f"cache_use_stale {rule.use_stale}"] * (rule.use_stale != Rule.use_stale)
    lines += [f"ignore_headers {rule.ignore_headers}"] * bool(rule.ignore_headers)
    lines += [f"cache_{name} on" for name in _SWITCHES if getattr(rule, name)]
    return [f"{rule.module}_{line}" for line in lines]
