"""What `tune` searches over: changes to today's settings, and what the user allows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from cachebench.simulator.policy import Policy
from cachebench.trace import Trace

MEMORY = "memory"
NO_LIMIT = 2**53


class Setting(NamedTuple):
    name: str
    zone: str = ""
    """Empty where there is only one cache."""
    group: str = ""
    """A pattern of keys or an nginx location, if it holds only for those requests."""


Plan = dict[Setting, Any]
"""The settings that differ from today's. Values are hashable, and `|` combines two plans."""

Knobs = dict[str, list[Any]]
"""The values to try for each setting. Of two that do equally well, the earlier is the better."""

Kind = Literal["key", "lifetime", "stale", "memory", "settings", "routing", "shield"]
Needs = Literal["answer", "max_age", "hardware", "router", "check"]


@dataclass(frozen=True)
class Asked:
    """What the user wants, and allows."""

    target_miss: float | None = None
    max_age: float | None = None
    unchecked: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    """Options of `replay` that describe today's cache, such as `ttl` or `nodes`."""
    key: Mapping[str, Any] = field(default_factory=dict)
    """Changes to the key that the user vouches for, as options of `replay`."""
    policy: str | None = None
    """As typed. Its settings stand in place of a configuration's own."""


@dataclass(frozen=True)
class Proposal:
    """One change that is worth measuring."""

    kind: Kind
    title: str
    plan: Plan
    needs: Needs | None = None
    """Why it cannot be advised, however much it wins."""
    condition: str = ""
    """The same as a sentence or a question for the user."""
    age: float | None = None
    """How old it lets a response get, if that is older than today."""
    aims_at_bytes: bool = False
    """Whether it wins no hit, and is judged by what the origin sends."""
    alternatives: tuple["Proposal", ...] = ()
    """To show in its place, in this order, if it wins nothing."""


@dataclass(frozen=True)
class Candidate:
    """A plan, as the arguments of `replay`."""

    policy: Policy | str
    capacity: int | str
    options: Mapping[str, Any]
    trace: Trace | None = None
    """The same requests under other keys, if the plan changes them."""


def named(plan: Plan, zone: str = "") -> dict[str, Any]:
    """The settings of `plan` that hold for the whole of one zone."""
    return {at.name: value for at, value in plan.items() if at.zone == zone and not at.group}


def plan_of(values: Mapping[str, Any], zone: str = "") -> Plan:
    return {Setting(name, zone): value for name, value in values.items()}
