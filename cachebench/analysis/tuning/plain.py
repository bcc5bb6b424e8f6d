"""Advice for a cache that is only a policy and a capacity."""

import math
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from cachebench.analysis.groups import OTHERS
from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.advisor import Advisor
from cachebench.analysis.tuning.keys import LAST_SLASHES, KeyChange, KeyLevers
from cachebench.analysis.tuning.lifetimes import expiring_groups, lengthening, older, spell_age
from cachebench.analysis.tuning.plans import (
    MEMORY,
    NO_LIMIT,
    Asked,
    Candidate,
    Knobs,
    Plan,
    Proposal,
    Setting,
    named,
    plan_of,
)
from cachebench.support.capacity import DEFAULT_CAPACITY, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.options import flag_name
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace
from cachebench.trace.patterns import match_patterns
from cachebench.trace.rekeying import rename_keys

_POLICY, _TTL, _STALE = "policy", "ttl_for", "stale"
_COMMON_POLICIES = ("lru", "sieve", "s3-fifo", "w-tinylfu")  # The simplest first.


@dataclass(frozen=True, eq=False)
class PlainAdvisor(Advisor):
    policy: str
    capacity: ResolvedCapacity

    is_hypothetical = True

    @staticmethod
    def of(trace: Trace, asked: Asked, policy: str, capacity: str | None) -> "PlainAdvisor":
        typed = parse_capacities(DEFAULT_CAPACITY if capacity is None else capacity)
        if len(typed) > 1:
            raise OptionError(f"-c {capacity}: tune takes one capacity, the one in use today.")
        return PlainAdvisor(trace, asked, policy, resolve_capacities(typed, trace)[0])

    @property
    def name(self) -> str:
        return f"a plain {self.policy} cache"

    @property
    def limits(self) -> dict[str, int]:
        return {"": NO_LIMIT if self.capacity.is_unlimited else self.capacity.amount}

    def amount(self, capacity: int) -> str:
        return format_bytes(capacity) if self.capacity.in_bytes else format_count(capacity, "item")

    def knobs(self, zone: str) -> Knobs:
        return {_POLICY: [*_COMMON_POLICIES, *["gdsf"] * self.capacity.in_bytes]}

    def describe(self, plan: Plan) -> str:
        return f"evict by {named(plan).get(_POLICY, self.policy)}"

    def effective(self, plan: Plan) -> Plan:
        return {at: v for at, v in plan.items() if (at.name, v) != (_POLICY, self.policy)}

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        if not current.setup.prefix:
            yield from KeyLevers(self.trace, self.asked.key).proposals()
        if not current.misses_by_cause["expired"]:
            return
        allowed = self.asked.max_age or 0
        for pattern in (*(group.name for group in expiring_groups(groups)), OTHERS):
            shortest, longest = self._lifetimes(current, pattern)
            if shortest > 0 and math.isfinite(longest):
                yield lengthening(partial(self._keeping, pattern), longest, allowed)
        _, longest = self._lifetimes(current, OTHERS)
        if math.isfinite(longest):
            yield lengthening(partial(self._serving_stale, longest), longest, allowed)

    def _keeping(self, pattern: str, age: int) -> Proposal:
        title = f"keep {'every item' if pattern == OTHERS else pattern} for {spell_age(age)}"
        return older("lifetime", title, {Setting(_TTL, "", pattern): age}, age, self.asked)

    def _serving_stale(self, lifetime: float, age: int) -> Proposal:
        plan = plan_of({_STALE: age - lifetime})
        return older("stale", "serve stale while refetching", plan, age, self.asked)

    def permits(self, plan: Plan) -> bool:
        """Either takes up all the age that is allowed."""
        return not {_TTL, _STALE} <= {at.name for at in plan}

    def candidate(self, plan: Plan) -> Candidate:
        policy, capacity, what_ifs = self._arguments(plan)
        trace = self._rekeyed(KeyChange.of(plan))
        return Candidate(policy, capacity, {**self.asked.options, **what_ifs}, trace)

    def lines(self, plan: Plan) -> list[str]:
        """The flags with which `replay` gives the same result."""
        policy, capacity, what_ifs = self._arguments(plan)
        words, key = ["-p", policy, "-c", capacity], KeyChange.of(plan)
        for name, value in {**self.asked.options, **what_ifs}.items():
            for each in value if isinstance(value, list) else [value]:
                words += [flag_name(name), *[str(each)] * (each is not True)]
        words += ["--drop-params", ",".join(key.dropped)] * bool(key.dropped)
        words += ["--sort-params"] * bool(key.sorts)
        words += ["--rewrite", "=>".join(LAST_SLASHES)] * key.slashes
        return [shlex.join(words), *["# and the path in lower case"] * key.case]

    def _arguments(self, plan: Plan) -> tuple[str, str, dict[str, Any]]:
        settings = named(plan)
        limit = settings.pop(MEMORY, self.limits[""])
        capacity = f"{limit}B" if self.capacity.in_bytes else str(limit)
        if limit == NO_LIMIT and (self.capacity.in_bytes or self.trace.size is None):
            capacity = "unlimited"
        if _STALE in settings:
            settings[_STALE] = spell_age(settings[_STALE])
        if rules := [f"{at.group}={spell_age(age)}" for at, age in plan.items() if at.name == _TTL]:
            settings[_TTL] = rules
        return settings.pop(_POLICY, self.policy), capacity, settings

    def _lifetimes(self, current: Score, pattern: str) -> tuple[float, float]:
        """The shortest and the longest that the keys of `pattern` have today."""
        trace, given, logged = self.trace, current.setup.ttl, self.trace.details.ttl
        if given is not None:
            return given, given
        if logged is None:
            return 0, math.inf
        own = logged[(match_patterns(trace.keys, [pattern]) == 0)[trace.item]]
        own = np.nan_to_num(own, nan=math.inf, posinf=math.inf)
        return float(own.min(initial=math.inf)), float(own.max(initial=0))

    @cached_property
    def _rekeyed(self) -> Callable[[KeyChange], Trace]:
        return lru_cache(2)(lambda key: rename_keys(self.trace, key.apply) if key else self.trace)

    def missing(self, current: Score, zone: str) -> list[str]:
        return [
            "Describe the cache that wrote the log: give --config its configuration, name its "
            "server in -p, or give its -c and --ttl."
        ]
