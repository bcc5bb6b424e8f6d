"""Advice for Varnish: its parameters, and VCL for the key and for lifetimes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import cast

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.keys import COOKIES, KeyChange, KeyLevers, regex_of
from cachebench.analysis.tuning.lifetimes import lengthening, older, spell_age
from cachebench.analysis.tuning.patches import Edit
from cachebench.analysis.tuning.plans import (
    MEMORY,
    NO_LIMIT,
    Candidate,
    Kind,
    Knobs,
    Plan,
    Proposal,
    Setting,
    named,
    plan_of,
)
from cachebench.analysis.tuning.web.advisor import WebAdvisor, expiring_paths, promises_in
from cachebench.analysis.tuning.web.vcl import TRACKING_COOKIES, Ages, vcl_edits, vcl_lines
from cachebench.servers.spelling import parse_seconds
from cachebench.servers.varnish import Varnish

_EVERY_URL = "*"
_AGES = ("ttl", "grace")
_PARAMETERS = {field.name for field in fields(Varnish)}


@dataclass(frozen=True, eq=False)
class VarnishAdvisor(WebAdvisor):
    def knobs(self, zone: str) -> Knobs:
        return {"default_keep": ["0s"], "nuke_limit": [500], "lru_interval": ["1s"]}

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        config = self.today.config
        text = "\n".join(config.texts.values()) if config else ""
        yield from KeyLevers(self.logged, self.asked.key, True, text).proposals()
        if config and (cookies := self._tracking_cookies(text)):
            title = f"cache requests whose only cookies are {', '.join(cookies)}"
            yield Proposal("key", title, {Setting(COOKIES, "", _EVERY_URL): cookies})
        if current.misses_by_cause["expired"]:
            yield from self._by_vcl(groups) if config else self._by_parameters()

    def _tracking_cookies(self, vcl: str) -> tuple[str, ...]:
        logged = self.logged.details.attributes.get("http_cookie")
        return tuple(
            pattern
            for pattern in TRACKING_COOKIES
            if logged is not None
            and logged.values.str.contains(f"(?:^|; *){regex_of([pattern], '[^=;]*')}=").any()
            and not re.search(f"(?<![A-Za-z]){regex_of([pattern], '')}", vcl)
        )

    def _by_vcl(self, groups: Score) -> Iterator[Proposal]:
        def extending(name: str, start: str, age: int) -> Proposal:
            place = "every response" if start == _EVERY_URL else f"{start}*"
            kind, title = (
                ("lifetime", f"keep {place}") if name == "ttl" else ("stale", "serve in grace")
            )
            plan = {Setting(name, "", start): age}
            return older(
                cast(Kind, kind), f"{title} until {spell_age(age)} old", plan, age, self.asked
            )

        allowed = self.asked.max_age or 0
        today = 0 if allowed else sum(self._defaults)  # VCL can have set less than the default.
        for start in (*expiring_paths(groups), _EVERY_URL):
            yield lengthening(partial(extending, "ttl", start), today, allowed)
        yield lengthening(partial(extending, "grace", _EVERY_URL), today, allowed)

    def _by_parameters(self) -> Iterator[Proposal]:
        """The default grace is added to the origin's own max-age too."""
        (ttl, grace), allowed = self._defaults, self.asked.max_age or 0
        longest = max(ttl, promises_in(self.trace).lifetime)

        def setting(kind: Kind, name: str, other: float, age: int) -> Proposal:
            plan = plan_of({name: f"{age - other:.15g}s"})
            return older(kind, self.describe(plan), plan, age, self.asked)

        yield lengthening(partial(setting, "lifetime", "default_ttl", grace), ttl + grace, allowed)
        stale = partial(setting, "stale", "default_grace", longest)
        yield lengthening(stale, longest + grace, allowed)

    @property
    def _defaults(self) -> tuple[float, float]:
        server = cast(Varnish, self.today.server)
        return parse_seconds(server.default_ttl) or 0, parse_seconds(server.default_grace) or 0

    def lifetime(self) -> float:
        return sum(self._defaults)

    def floor(self, plan: Plan) -> int:
        """varnishd does not start with less than 1 MiB, and fails a fetch that finds no room."""
        largest = 0 if self.trace.size is None else int(self.trace.size.max())
        return min(max(2**20, 2 * largest), max(self.limits[""], 2**20))

    def is_safe(self, score: Score, today: Score) -> bool:
        failed, failed_today = (each.misses_by_cause["not_admitted"] for each in (score, today))
        return failed <= failed_today and super().is_safe(score, today)

    def permits(self, plan: Plan) -> bool:
        """Either takes up all the age that is allowed."""
        return not {"default_ttl", "default_grace"} <= set(named(plan))

    def rekeying(self, plan: Plan) -> Plan:
        return {at: value for at, value in plan.items() if at.group}

    def edits(self, plan: Plan) -> list[Edit] | None:
        config = self.today.config
        if config is None or config.program is None:
            return None
        return vcl_edits(config.program, config.texts, KeyChange.of(plan), _ages(plan))

    def server_under(self, plan: Plan) -> Varnish:
        parameters = {name: value for name, value in named(plan).items() if name in _PARAMETERS}
        return replace(cast(Varnish, self.rekeyed_server(plan)), **parameters)

    def candidate(self, plan: Plan) -> Candidate:
        return replace(super().candidate(plan), trace=self.trace_under(plan))

    def lines(self, plan: Plan) -> list[str]:
        parameters = self.server_under(plan).config(self.limit_under(plan))
        if self.limit_under(plan) == NO_LIMIT:
            parameters = [re.sub(r"^-s malloc,\S+", "-s malloc", line) for line in parameters]
        return [*parameters, *vcl_lines(KeyChange.of(plan), _ages(plan))]

    def side_effects(self, plan: Plan) -> list[str]:
        key, effects = KeyChange.of(plan), []
        if self.today.config and {MEMORY, *_PARAMETERS} & set(named(plan)):
            effects.append(f"VCL cannot set this, so start varnishd with {self.lines(plan)[0]}.")
        if replace(key, cookies=()):
            effects.append(
                "The origin and any ban then see the changed URL. The browser keeps its own."
            )
        if _ages(plan):
            effects.append("This also lengthens a max-age that the origin sends, unless it is 0.")
        return effects


def _ages(plan: Plan) -> Ages:
    return {(at.name, at.group.strip(_EVERY_URL)): v for at, v in plan.items() if at.name in _AGES}
