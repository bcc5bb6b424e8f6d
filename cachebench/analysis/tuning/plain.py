"""Advice for a cache that is only a policy and a capacity."""

from dataclasses import dataclass

from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.advisor import Advisor
from cachebench.analysis.tuning.plans import (
    MEMORY,
    NO_LIMIT,
    Asked,
    Candidate,
    Knobs,
    Plan,
    named,
)
from cachebench.support.capacity import DEFAULT_CAPACITY, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace

_POLICY = "policy"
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

    def candidate(self, plan: Plan) -> Candidate:
        settings = named(plan)
        limit = settings.get(MEMORY, self.limits[""])
        capacity = f"{limit}B" if self.capacity.in_bytes else str(limit)
        if limit == NO_LIMIT and self.capacity.in_bytes:
            capacity = "unlimited"
        return Candidate(settings.get(_POLICY, self.policy), capacity, self.asked.options)

    def lines(self, plan: Plan) -> list[str]:
        candidate = self.candidate(plan)
        return [f"-p {candidate.policy} -c {candidate.capacity}"]

    def missing(self, current: Score, zone: str) -> list[str]:
        return [
            "Describe the cache that wrote the log: give --config its configuration, name its "
            "server in -p, or give its -c and --ttl."
        ]
