"""The changes worth measuring in one of nginx's zones, and how old each lets a response get."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from cachebench.analysis.tuning.keys import CASE, SORT, in_zone
from cachebench.analysis.tuning.lifetimes import lengthening, older, spell_age
from cachebench.analysis.tuning.plans import Asked, Plan, Proposal, Setting, named, plan_of
from cachebench.analysis.tuning.web.advisor import Promises
from cachebench.analysis.tuning.web.nginx_edits import inherits
from cachebench.analysis.tuning.web.nginx_keys import key_hazard, key_slot
from cachebench.analysis.tuning.web.nginx_plans import (
    SPLIT,
    STALE,
    VALID,
    NginxWriter,
    location_of,
    rule_settings,
)
from cachebench.servers.nginx.settings import ANY_CODE, Rule, Zone
from cachebench.servers.spelling import parse_seconds, spell_seconds

_MOST_LOCATIONS = 8


@dataclass(frozen=True, eq=False)
class ZoneLevers:
    zone: Zone
    rules: tuple[Rule, ...]
    promises: Promises
    asked: Asked
    writer: NginxWriter | None
    place: str
    """Names the zone, where there are several."""

    def rekeying(self, proposal: Proposal) -> Proposal:
        """`proposal` for this zone, as a question if its key may not bear the change."""
        proposal = replace(in_zone(proposal, self.zone.name), title=proposal.title + self.place)
        doubt = None
        if any(at.name == CASE for at in proposal.plan):
            doubt = "nginx needs njs or Lua for it, so there is no diff."
        elif not self.has_key_slot:
            doubt = "The key does not name $request_uri or $args itself, so there is no diff."
        elif self.writer is not None:
            config, sorts = self.writer.config, any(at.name == SORT for at in proposal.plan)
            hazards = [key_hazard(rule, config) for rule in self.rules]
            if sorts:  # A purge spells out its own key, in the order that it is given.
                hazards += config.find(f"{self.rules[0].module}_cache_purge")
            if (hazard := next(filter(None, hazards), None)) is not None:
                doubt = (
                    f"Does the URL as it arrives decide the response, despite {hazard.name} at "
                    f"{hazard.place}? If so, take this diff from -o report.html."
                )
        if doubt is None:
            return proposal
        return replace(proposal, needs="answer", condition=f"{proposal.condition} {doubt}".strip())

    @cached_property
    def has_key_slot(self) -> bool:
        writer = self.writer
        return writer is None or any(key_slot(rule, writer.config) for rule in self.rules)

    def lifetimes(self, starts: list[str]) -> Iterator[Proposal]:
        """For each location; and, for the user to choose from, for the paths that start so."""
        rules = {location_of(rule): rule for rule in self.rules if _lifetime(rule)}
        for rule in list(rules.values())[:_MOST_LOCATIONS]:
            today, allowed = _lifetime(rule), (self.asked.max_age or 0) - self._stale_for(rule, {})
            yield lengthening(partial(self._keeping, rule, ""), today, allowed)
            if allowed < today + 1 and len(starts) > 1 and self._can_split(rule):
                for start in starts:
                    yield lengthening(partial(self._keeping, rule, start), today, allowed)

    def _keeping(self, rule: Rule, start: str, seconds: int) -> Proposal:
        where = f"{start}*"
        plan: Plan = {Setting(SPLIT, rule.zone, f"{start} {location_of(rule)}"): seconds}
        if not start:
            where = " ".join([rule.block.name, *rule.block.args]) if rule.block else "a response"
            heirs = (
                each for each in self.rules if each is rule or inherits(each, rule, "cache_valid")
            )
            plan = {Setting(VALID, rule.zone, location_of(each)): seconds for each in heirs}
        title = (
            f"keep {where} for {spell_age(seconds)}, not {spell_age(_lifetime(rule))}{self.place}"
        )
        return older("lifetime", title, plan, seconds + self._stale_for(rule, {}), self.asked)

    def _can_split(self, rule: Rule) -> bool:
        return self.writer is not None and self.writer.editor.can_split(rule)

    def stale_serving(self) -> Iterator[Proposal]:
        """Only `inactive` ends the life of an expired response, so it bounds that one's age."""
        plan = plan_of({STALE: True}, self.zone.name)
        if not any(rule_settings(plan, rule) for rule in self.rules):
            return
        longest = max(self.promises.lifetime, *map(_lifetime, self.rules))
        inactive, allowed = self._inactive({}), math.floor((self.asked.max_age or 0) - longest)
        if 1 <= allowed < inactive:
            inactive, plan = (
                allowed,
                plan | plan_of({"inactive": spell_seconds(allowed)}, self.zone.name),
            )
        title = f"serve stale while refetching{self.place}"
        yield older("stale", title, plan, longest + inactive, self.asked)

    def switches(self, has_uncacheable: bool) -> Iterator[Proposal]:
        """Behind a lock, requests for a response that is never stored would wait in turn."""
        lock, revalidate = (
            plan_of({name: True}, self.zone.name) for name in ("lock", "revalidate")
        )
        if not has_uncacheable and not all(rule.lock for rule in self.rules):
            yield Proposal("settings", f"let requests wait for one fetch{self.place}", lock)
        if not all(rule.revalidate for rule in self.rules):
            title = f"revalidate expired responses{self.place}"
            yield Proposal("settings", title, revalidate, aims_at_bytes=True)

    def keeps_ages(self, plan: Plan) -> bool:
        """Whether no response can be older than today, or than the user allows."""
        return all(
            after <= max(before, self.asked.max_age or 0)
            for rule in self.rules
            for before, after in zip(self._ages(rule, {}), self._ages(rule, plan), strict=True)
        )

    def _ages(self, rule: Rule, plan: Plan) -> tuple[float, float]:
        """The oldest responses: by nginx's own lifetime, and by the origin's."""
        valid = _lifetime(replace(rule, **rule_settings(plan, rule)))
        stale = self._stale_for(rule, plan)
        return valid + stale, self.promises.lifetime + stale

    def _stale_for(self, rule: Rule, plan: Plan) -> float:
        always = rule_settings(plan, rule).get("use_stale", rule.use_stale) != "off"
        return min(self._inactive(plan), math.inf if always else self.promises.stale)

    def _inactive(self, plan: Plan) -> float:
        return parse_seconds(named(plan, self.zone.name).get("inactive", self.zone.inactive)) or 0


def _lifetime(rule: Rule) -> float:
    """That of a success, by `proxy_cache_valid`."""
    lifetimes = rule.lifetimes()
    return lifetimes.get(200, lifetimes.get(ANY_CODE, 0))
