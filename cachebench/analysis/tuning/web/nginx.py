"""Advice for nginx, zone by zone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

from cachebench.analysis.groups import Group
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.advisor import Usage
from cachebench.analysis.tuning.keys import KeyChange, KeyLevers, key_part
from cachebench.analysis.tuning.lifetimes import ROUND_TIMES
from cachebench.analysis.tuning.patches import Edit
from cachebench.analysis.tuning.plans import (
    MEMORY,
    NO_LIMIT,
    Candidate,
    Knobs,
    Plan,
    Proposal,
    named,
)
from cachebench.analysis.tuning.web.advisor import Promises, WebAdvisor, expiring_paths, promises_in
from cachebench.analysis.tuning.web.maps import map_lines
from cachebench.analysis.tuning.web.nginx_keys import PLAIN_SLOT
from cachebench.analysis.tuning.web.nginx_levers import ZoneLevers
from cachebench.analysis.tuning.web.nginx_plans import (
    SPLIT,
    STALE,
    NginxWriter,
    rule_settings,
    spell_zone_size,
)
from cachebench.servers.nginx import UNLIMITED, Nginx
from cachebench.servers.nginx.preparing import ZONE
from cachebench.servers.nginx.replaying import limits_at
from cachebench.servers.nginx.site import Site
from cachebench.servers.spelling import parse_seconds, spell_seconds
from cachebench.support.arrays import Flags
from cachebench.support.errors import OptionError
from cachebench.support.text import printable
from cachebench.trace import kept_share

_BYTES_A_KEY, _USUAL_ZONE = 160, 10 * 2**20  # With room to spare above nginx's 129 bytes.
_OF_A_ZONE = ("inactive", "keys_zone")
_SMALLEST = 2**20  # Less saves nothing, and a single response can exceed it.
_FEW_UNCACHEABLE = 0.005  # Of a zone's requests.
_OWN_KEY = "# If you have a key already, keep it, with $cache_url for its $request_uri."
_EFFECTS = {
    STALE: "While the origin fails, an expired response that is still asked for gets older yet.",
    "lock": "A request that waits for another's fetch is answered up to 500 ms after it ends.",
    "keys_zone": "After a reload with a new keys_zone, nginx reads the cache's files again.",
}


@dataclass(frozen=True, eq=False)
class NginxAdvisor(WebAdvisor):
    store = "disk"
    outgrows_limit = True

    def __post_init__(self) -> None:
        if not any(rule.valid for rule in self._nginx.rules) and self.logged.details.ttl is None:
            raise OptionError(
                "tune needs to know how long nginx keeps a response. Give that lifetime as in "
                "-p nginx:valid=10m, or log $upstream_http_cache_control."
            )

    @property
    def _nginx(self) -> Nginx:
        return cast(Nginx, self.today.server)

    @cached_property
    def limits(self) -> dict[str, int]:
        zones = self._nginx.zones
        limits = limits_at(self.today.max_bytes or NO_LIMIT, zones)
        return {zone.name: min(limit, NO_LIMIT) for zone, limit in zip(zones, limits, strict=True)}

    @cached_property
    def _writer(self) -> NginxWriter | None:
        config = self.today.config
        return None if config is None else NginxWriter(config, self._nginx, self.logged)

    @cached_property
    def _zones(self) -> dict[str, ZoneLevers]:
        server, zones = self._nginx, {}
        for zone in server.zones:
            if rules := tuple(rule for rule in server.rules if rule.zone == zone.name):
                place = f" in {zone.name}" * (len(server.zones) > 1)
                promises = Promises(0, 0)
                if any(rule.obeys("cache_control") or rule.obeys("expires") for rule in rules):
                    promises = promises_in(self.trace, self._requests_of(zone.name))
                zones[zone.name] = ZoneLevers(
                    zone, rules, promises, self.asked, self._writer, place
                )
        return zones

    def _requests_of(self, zone: str) -> Flags | slice:
        named = self.trace.details.attributes.get(ZONE)
        return slice(None) if named is None else (named.values == zone).to_numpy()[named.codes]

    def usage(self, score: Score, zone: str) -> Usage:
        if len(self.limits) == 1:
            return super().usage(score, zone)
        group, whole = _group(score, zone), super().usage(score, zone)
        # A fleet's peak in a zone is a sum over its nodes.
        peak = round((group.peak_occupancy or 0) * whole.peak / (score.peak_occupancy or 1))
        if whole.shielded:  # Its hits are not counted by zone, so each is judged by the whole.
            logged = whole.logged_hit_ratio
            apart = 0 if logged is None else whole.hit_ratio - whole.shielded - logged
            own = 1 - (group.miss_ratio or 0) - apart - (group.logged_hit_ratio or 0)
            return Usage(group.requests, group.misses, peak, group.logged_hit_ratio, own)
        return Usage(group.requests, group.misses, peak, group.logged_hit_ratio)

    def knobs(self, zone: str) -> Knobs:
        today, duration = self._zones[zone].zone, self.trace.duration
        # Past the log's length all times look alike, and with no max_size the disk would fill.
        longest = next((time for time in ROUND_TIMES if time >= duration), duration)
        longest = duration if self.limits[zone] == NO_LIMIT else longest
        inactive = parse_seconds(today.inactive) or 0
        sizes = (spell_zone_size(self._ample_zone >> halvings) for halvings in range(3, -1, -1))
        sized = (replace(today, keys_zone=size) for size in sizes if size != "8k")
        return {
            "min_uses": [1, 2, 3, 4],
            "inactive": [spell_seconds(t) for t in ROUND_TIMES if inactive < t <= longest],
            "keys_zone": [each.keys_zone for each in sized if each.most_keys > today.most_keys],
        }

    def bold(self, zone: str) -> dict[str, Any]:
        knobs = self.knobs(zone)
        most = {name: knobs[name][-1] for name in ("inactive", "keys_zone") if knobs[name]}
        return {"min_uses": 2, **most}

    @property
    def _ample_zone(self) -> int:
        needed = _BYTES_A_KEY * self.trace.items / kept_share(self.trace)
        return 1 << math.ceil(math.log2(max(needed, 2**16)))

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        directives = self.today.config.directives if self.today.config else ()
        walked = (each for top in directives for each in top.walk() if each.name != "log_format")
        words = " ".join(word for each in walked for word in (each.name, *each.args))
        rekeyings = list(KeyLevers(self.logged, self.asked.key, False, words).proposals())
        for name, zone in self._zones.items():
            counted = current if len(self.limits) == 1 else _group(current, name)
            causes = counted.misses_by_cause
            yield from map(zone.rekeying, rekeyings)
            yield from zone.switches(causes["uncacheable"] > _FEW_UNCACHEABLE * counted.requests)
            if causes["expired"]:
                yield from zone.lifetimes(list(expiring_paths(groups)))
                yield from zone.stale_serving()

    def effective(self, plan: Plan) -> Plan:
        def is_today(zone: str, name: str, value: object) -> bool:
            holders = [self._zones[zone].zone, *self._zones[zone].rules]
            values = {getattr(each, name) for each in holders if hasattr(each, name)}
            return values == {value}

        return {at: v for at, v in plan.items() if at.group or not is_today(at.zone, at.name, v)}

    def can_write(self, plan: Plan) -> bool:
        return self._writer is None or self.edits(plan) is not None

    def permits(self, plan: Plan) -> bool:
        return all(zone.keeps_ages(plan) for zone in self._zones.values()) and self.can_write(plan)

    def edits(self, plan: Plan) -> list[Edit] | None:
        return None if self._writer is None else self._writer.edits(self.effective(plan))

    def rekeying(self, plan: Plan) -> Plan:
        return key_part(plan) | {at: value for at, value in plan.items() if at.name == SPLIT}

    def unwritten(self, plan: Plan) -> KeyChange:
        for name, zone in self._zones.items():
            change = KeyChange.of(plan, name)
            if change and (self._writer is None or not zone.has_key_slot):
                return change
            if change.case:
                return KeyChange(case=True)
        return KeyChange()

    def server_under(self, plan: Plan) -> Nginx:
        server = cast(Nginx, self.rekeyed_server(plan))
        zones = [replace(zone, **self._zone_settings(plan, zone.name)) for zone in server.zones]
        changes = [rule_settings(plan, rule) for rule in self._nginx.rules]
        if server.site is None:
            own = {name: getattr(zones[0], name) for name in _OF_A_ZONE}
            return replace(server, **own, **changes[0])
        rules = list(server.rules)
        if any(changes):  # No plan also adds a location.
            rules = [replace(rule, **change) for rule, change in zip(rules, changes, strict=True)]
        return server.with_layout(zones, rules)

    def _zone_settings(self, plan: Plan, zone: str) -> dict[str, Any]:
        given, limit = named(plan, zone), self._limit(plan, zone)
        settings = {name: given[name] for name in _OF_A_ZONE if name in given}
        return settings | {"max_size": None if limit == NO_LIMIT else limit}

    def _limit(self, plan: Plan, zone: str) -> int:
        return int(named(plan, zone).get(MEMORY, self.limits[zone]))

    def lifetime(self) -> float:
        return max(
            (time for rule in self._nginx.rules for time in rule.lifetimes().values()), default=0
        )

    def floor(self, plan: Plan) -> int:
        return _SMALLEST

    def candidate(self, plan: Plan) -> Candidate:
        limits = [self._limit(plan, zone) for zone in self.limits]
        capacity = "unlimited" if NO_LIMIT in limits else f"{sum(limits)}B"
        options = self.asked.options
        return Candidate(self.server_under(plan), capacity, options, self.trace_under(plan))

    def lines(self, plan: Plan) -> list[str]:
        """Each zone's line, and then what each location that uses it has in force."""
        server, writer = self.server_under(plan), self._writer
        capacity = min(sum(self._limit(plan, zone) for zone in self.limits), NO_LIMIT)
        if server.keys_zone == UNLIMITED and writer is None:
            server = replace(server, keys_zone=spell_zone_size(max(self._ample_zone, _USUAL_ZONE)))
        lines = server.config(capacity)[: len(server.zones)]
        if writer is None:
            change = KeyChange.of(plan, server.zones[0].name)
            maps = map_lines(change, self.logged, PLAIN_SLOT.source, "cache_url")
            key = [_OWN_KEY, f"proxy_cache_key {PLAIN_SLOT.filled('cache_url')};"] * bool(maps)
            return [*maps, *server.config(capacity), *key]
        for rule in server.rules:
            place = " ".join([rule.block.name, *rule.block.args]) if rule.block else ""
            lines += [f"# In {printable(place)}, for {rule.zone}:"] * (len(server.rules) > 1)
            lines += server.with_layout(server.zones, [rule]).config(capacity)[len(server.zones) :]
            config = cast(Site, server.site).config
            lines += [
                config.texts[key.file][key.start : key.end] for key in rule.lines("cache_key")
            ]
        return [*writer.maps(plan), *lines]

    def cautions(self, advised: Score, today: Score) -> list[str]:
        is_less = today.capacity.is_unlimited or advised.capacity.amount < today.capacity.amount
        if self._writer is not None or not is_less or advised.capacity.is_unlimited:
            return []
        return [
            "with gzip on, nginx stores more than it sends, and a smaller max_size then loses "
            "hits. Give --config, so that tune can tell."
        ]

    def side_effects(self, plan: Plan) -> list[str]:
        effects = [text for name, text in _EFFECTS.items() if any(at.name == name for at in plan)]
        if key_part(plan):
            effects.append(
                "Only the key changes: the origin still sees each missed URL as it came."
            )
        return effects


def _group(score: Score, zone: str) -> Group:
    found = (group for group in score.groups or () if group.name == zone)
    return next(found, Group(zone, 0, 0, dict.fromkeys(score.misses_by_cause, 0)))
