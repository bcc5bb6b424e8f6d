"""What a plan means for each of nginx's zones and locations, and the text that says so."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

from cachebench.analysis.tuning.keys import KeyChange, regex_of
from cachebench.analysis.tuning.patches import Edit
from cachebench.analysis.tuning.plans import MEMORY, NO_LIMIT, Plan, Setting, named
from cachebench.analysis.tuning.web.maps import map_lines
from cachebench.analysis.tuning.web.nginx_edits import NginxEditor, UnwritableError, lengthened
from cachebench.analysis.tuning.web.nginx_keys import KeySlot, key_slot
from cachebench.io.readers.configs import Config
from cachebench.servers.nginx import Nginx, Rule
from cachebench.servers.spelling import spell_seconds, spell_size
from cachebench.trace import Trace

VALID, SPLIT = "valid", "split"
"""A lifetime for a location, and for the start of a path within one."""
STALE = "stale"
_SWITCHES = ("lock", "revalidate")


def location_of(rule: Rule) -> str:
    """The same for each copy of a file that is included twice."""
    return "*" if rule.block is None else f"{rule.block.start}@{rule.block.file}"


def rule_settings(plan: Plan, rule: Rule) -> dict[str, Any]:
    """The fields of `rule` that `plan` changes."""
    given = named(plan, rule.zone)
    settings = {name: given[name] for name in ("min_uses", *_SWITCHES) if name in given}
    if STALE in given:
        reasons = dict.fromkeys([*rule.use_stale.replace("off", "").split(), "updating"])
        settings |= {"use_stale": " ".join(reasons), "background_update": True}
    if time := _lifetime(plan, rule):
        lines = lengthened(rule.valid_lines(), time, bool(rule.slice))
        settings[VALID] = "+".join(map(" ".join, lines))
    return {name: value for name, value in settings.items() if getattr(rule, name) != value}


def _lifetime(plan: Plan, rule: Rule) -> str | None:
    seconds = plan.get(Setting(VALID, rule.zone, location_of(rule)))
    return None if seconds is None else spell_seconds(seconds)


def spell_zone_size(size: int) -> str:
    """nginx takes no `g` in keys_zone."""
    return f"{math.ceil(size / 2**20)}m" if size >= 2**20 else spell_size(size)


@dataclass(frozen=True, eq=False)
class NginxWriter:
    config: Config
    server: Nginx
    logged: Trace

    @cached_property
    def editor(self) -> NginxEditor:
        return NginxEditor(self.config, self.server.rules)

    def edits(self, plan: Plan) -> list[Edit] | None:
        """None if a line that must change is shared with a location that must not."""
        try:
            return list(self._edits(plan))
        except UnwritableError:
            return None

    def maps(self, plan: Plan) -> list[str]:
        return [
            line
            for (change, source), name in self._variables(plan).items()
            for line in map_lines(change, self.logged, source, name)
        ]

    def _edits(self, plan: Plan) -> Iterator[Edit]:
        paths = {zone.name: zone.directive for zone in self.server.zones if zone.directive}
        if maps := self.maps(plan):
            yield self.editor.before(next(iter(paths.values())), maps)
        for name, path in paths.items():
            yield from self.editor.path_edits(path, _path_arguments(named(plan, name), name))
        variables = self._variables(plan)
        yield from self.editor.rule_edits(
            [self._wanted(plan, rule, variables) for rule in self.server.rules]
        )
        for at, seconds in plan.items():
            if at.name == SPLIT:
                start, _, location = at.group.partition(" ")
                rule = next(each for each in self.server.rules if location_of(each) == location)
                yield self.editor.split(
                    rule, f"^{regex_of([start], '')[3:-1]}", spell_seconds(seconds)
                )

    def _wanted(
        self, plan: Plan, rule: Rule, variables: dict[tuple[KeyChange, str], str]
    ) -> dict[str, str]:
        wanted = {
            f"cache_{name}": "on" if value is True else str(value)
            for name, value in rule_settings(plan, rule).items()
        }
        if f"cache_{VALID}" in wanted:
            wanted[f"cache_{VALID}"] = _lifetime(plan, rule) or ""
        change, slot = self._rekeying(plan, rule)
        if change and slot:
            wanted["cache_key"] = slot.filled(variables[change, slot.source])
        return wanted

    def _rekeying(self, plan: Plan, rule: Rule) -> tuple[KeyChange, KeySlot | None]:
        """nginx cannot change a letter's case, and no visitor reaches an internal location."""
        change = replace(KeyChange.of(plan, rule.zone), case=False)
        if not change or (rule.block and any(d.name == "internal" for d in rule.block.children)):
            return change, None
        return change, key_slot(rule, self.config)

    def _variables(self, plan: Plan) -> dict[tuple[KeyChange, str], str]:
        """A name that the configuration does not use, for each distinct change."""
        texts = self.config.texts.values()
        names = (f"cache_url{number if number > 1 else ''}" for number in count(1))
        unused = (name for name in names if not any(name in text.lower() for text in texts))
        rekeyings = (self._rekeying(plan, rule) for rule in self.server.rules)
        changes = dict.fromkeys((change, slot.source) for change, slot in rekeyings if slot)
        return dict(zip(changes, unused, strict=False))


def _path_arguments(settings: dict[str, Any], zone: str) -> dict[str, str]:
    arguments = {}
    if "keys_zone" in settings:
        arguments["keys_zone"] = f"{zone}:{settings['keys_zone']}"
    if settings.get(MEMORY, NO_LIMIT) != NO_LIMIT:
        arguments["max_size"] = spell_size(settings[MEMORY])
    if "inactive" in settings:
        arguments["inactive"] = settings["inactive"]
    return arguments
