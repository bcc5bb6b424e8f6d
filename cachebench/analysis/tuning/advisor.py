"""What `tune` must know of a cache: what can be changed, what is safe, and how to say it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from cachebench.analysis.replay import Replay
from cachebench.analysis.replay.logged_hits import find_warm_start
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.patches import Patch
from cachebench.analysis.tuning.plans import (
    MEMORY,
    NO_LIMIT,
    Asked,
    Candidate,
    Knobs,
    Plan,
    Proposal,
    named,
)
from cachebench.servers.config import Configured
from cachebench.servers.server import Server
from cachebench.simulator.policy import Policy
from cachebench.support.units import format_bytes
from cachebench.trace import Trace

__all__ = ["Advisor", "Knobs", "ServerAdvisor", "Usage"]


@dataclass(frozen=True)
class Usage:
    """How one zone did in a replay."""

    requests: int
    misses: int
    peak: int
    logged_hit_ratio: float | None
    shielded: float = 0.0
    """The share of the requests that a shield answers, which a node's log shows as misses."""

    @property
    def hit_ratio(self) -> float:
        return 1 - self.misses / max(self.requests, 1)


def most_held(score: Score) -> int:
    """By any one node."""
    return max(each.peak_occupancy or 0 for each in score.nodes or (score,))


def shielded(score: Score) -> float:
    return (score.fleet.shield_hits or 0) / score.requests if score.fleet else 0.0


@dataclass(frozen=True, eq=False)
class Advisor(ABC):
    """A cache as it is today, with its log. A zone is a part that has its own limit on memory."""

    trace: Trace
    asked: Asked

    margin: ClassVar[float] = 1.1
    """What the least memory that suffices on this log is multiplied by."""
    store: ClassVar[str] = "memory"
    """Where it keeps its items."""
    outgrows_limit: ClassVar[bool] = False
    """Whether it can hold more than its limit, which no advice may rest on."""
    is_hypothetical: ClassVar[bool] = False
    """Whether it stands for no server, so that its levers inform even where the log differs."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def limits(self) -> dict[str, int]:
        """Each zone's capacity today, or `NO_LIMIT`."""

    @property
    def memory_step(self) -> int:
        return 1

    @abstractmethod
    def candidate(self, plan: Plan) -> Candidate: ...

    @abstractmethod
    def lines(self, plan: Plan) -> list[str]:
        """What to paste for `plan`."""

    def amount(self, capacity: int) -> str:
        return format_bytes(capacity)

    def describe(self, plan: Plan) -> str:
        """The settings of `plan`, in a few words."""
        settings = (
            f"{at.name.replace('_', '-')}={value}" + f" in {at.zone}" * (len(self.limits) > 1)
            for at, value in plan.items()
        )
        return f"set {', '.join(settings)}"

    def patch(self, plan: Plan) -> Patch | None:
        """The change to the user's own files, if any were given."""
        return None

    def knobs(self, zone: str) -> Knobs:
        """The settings to search. None of them makes a response staler."""
        return {}

    def bold(self, zone: str) -> dict[str, Any]:
        """A second start for the search: settings that pay only together."""
        return {}

    def effective(self, plan: Plan) -> Plan:
        """`plan` without the settings that change nothing."""
        return plan

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        """The changes to measure besides `knobs` and memory. `groups` is `current` by key."""
        return iter(())

    def emptied(self, policy: Policy | str) -> Policy | str:
        """`policy`, starting with nothing in its cache."""
        return policy

    def can_write(self, plan: Plan) -> bool:
        """Whether the user's files can say it."""
        return True

    def permits(self, plan: Plan) -> bool:
        """Whether changes that may each be advised may also be advised together."""
        return True

    def is_safe(self, score: Score, today: Score) -> bool:
        """Whether it does without the harm that a hit ratio hides, such as refused writes."""
        return True

    def floor(self, plan: Plan) -> int:
        """The least capacity with which it starts."""
        return self.memory_step

    def usage(self, score: Score, zone: str) -> Usage:
        logged = self.logged_hit_ratio(score)
        return Usage(score.requests, score.misses, most_held(score), logged, shielded(score))

    def logged_hit_ratio(self, current: Score) -> float | None:
        return current.logged_hits.logged if current.logged_hits else None

    def objections(self, current: Score) -> list[str]:
        """Why no advice can be trusted, even if the model matches the log's hit ratio."""
        return []

    def objections_to_less_memory(self, current: Score) -> list[str]:
        """Why the memory that the model holds may not be the server's."""
        return []

    def missing(self, current: Score, zone: str) -> list[str]:
        """What may explain a zone that the model does not reproduce, and how to log it."""
        cause = current.logged_hits and current.logged_hits.likely_cause
        return [f"The likely cause is that {cause}."] if cause else []

    def cautions(self, advised: Score, today: Score) -> list[str]:
        """What to know before following advice that gave this score."""
        return []

    def side_effects(self, plan: Plan) -> list[str]:
        """What else changes with `plan`."""
        return []

    def warnings(self, today: Replay) -> list[str]:
        """What reading the log and replaying today's settings gave, but for the log's check."""
        said_otherwise = today.check.warnings if today.check else []
        warnings = [warning for warning in today.warnings if warning not in said_otherwise]
        if self.trace.sample is not None:
            warnings.append(
                "a sample cannot show what another key, or a lifetime for a group of keys, would "
                "win. For those, use --limit in place of --sample."
            )
        return warnings

    def warmup(self) -> str | None:
        """The start that is not scored, unless the user says."""
        warm = find_warm_start(self.trace)
        return f"{warm.warmup}%" if warm else None


@dataclass(frozen=True, eq=False)
class ServerAdvisor(Advisor):
    """For a server with one cache, whose settings are the fields of its model."""

    today: Configured

    @classmethod
    def of(cls, trace: Trace, asked: Asked, today: Configured) -> Self:
        return cls(trace, asked, today)

    @property
    def name(self) -> str:
        return self.today.server.name

    @property
    def limits(self) -> dict[str, int]:
        return {"": self.today.max_bytes or NO_LIMIT}

    @property
    def memory_step(self) -> int:
        return self.today.server.memory_step

    def warnings(self, today: Replay) -> list[str]:
        return [*self.today.warnings, *super().warnings(today)]

    def idle_settings(self, server: Server) -> set[str]:
        """The fields that have no effect on `server`."""
        return set()

    def smallest(self, server: Server) -> int:
        """The least memory with which `server` starts."""
        return server.memory_step

    def floor(self, plan: Plan) -> int:
        return self.smallest(self.server_under(plan))

    def server_under(self, plan: Plan) -> Server:
        own = {field.name for field in fields(self.today.server)}
        return replace(self.today.server, **{n: v for n, v in named(plan).items() if n in own})

    def limit_under(self, plan: Plan) -> int:
        return int(named(plan).get(MEMORY, self.limits[""]))

    def effective(self, plan: Plan) -> Plan:
        idle, today = self.idle_settings(self.server_under(plan)), self.today.server
        return {
            at: value
            for at, value in plan.items()
            if at.group or (at.name not in idle and getattr(today, at.name, None) != value)
        }

    def candidate(self, plan: Plan) -> Candidate:
        server = self.server_under(plan)
        what_ifs = {n: v for n, v in named(plan).items() if n != MEMORY and not hasattr(server, n)}
        capacity = (
            "unlimited" if self.limit_under(plan) == NO_LIMIT else f"{self.limit_under(plan)}B"
        )
        return Candidate(server, capacity, {**self.asked.options, **what_ifs})

    def lines(self, plan: Plan) -> list[str]:
        return self.server_under(plan).config(self.limit_under(plan))
