"""How the cache around a policy behaves: its expiry, writes, fetches, admission, chains, tiers."""

import math
from dataclasses import dataclass
from enum import Flag, auto
from typing import Literal

import numpy as np

from cachebench.support.options import flag_name
from cachebench.support.units import format_count
from cachebench.trace import Trace
from cachebench.trace.events import Operation

Writes = Literal["store", "invalidate", "ignore"]


class Feature(Flag):
    """What a cache may do besides evicting. Each is named as the flag that asks for it."""

    TTL = auto()
    IDLE = auto()
    WRITES = auto()
    ADMIT = auto()
    PREFIX = auto()
    SECOND_TIER = auto()
    TTL_FOR = auto()
    TIMERS = auto()
    LATENCY = auto()
    COALESCE = auto()
    STALE = auto()
    REFRESH = auto()

    def __str__(self) -> str:
        return " or ".join(flag_name(str(each.name).lower()) for each in self)


NO_FEATURE = Feature(0)
ALL_FEATURES = ~NO_FEATURE
VALIDITY = Feature.TTL | Feature.TTL_FOR | Feature.IDLE | Feature.TIMERS | Feature.WRITES
FETCHING = Feature.LATENCY | Feature.COALESCE | Feature.STALE | Feature.REFRESH

UNLIMITED = 2**60
"""A capacity so far beyond any catalogue that no segment of a policy fills."""

Rules = tuple[tuple[str, float], ...]
"""Patterns of keys, each with its seconds. The first that matches counts."""


@dataclass(frozen=True)
class Refresh:
    """When an item is fetched anew before it is missed."""

    kind: Literal["tail", "hazard"]
    amount: float
    """The last share of its life in which a hit renews it, or the least chance of a request."""

    def __str__(self) -> str:
        return f"tail={100 * self.amount:g}%" if self.kind == "tail" else f"hazard={self.amount:g}"


@dataclass(frozen=True)
class Admission:
    """A filter that decides, before the policy is asked, whether a missed item is stored."""

    kind: Literal["second-hit", "max-size", "probability", "adaptsize"]
    amount: float = 0.0
    """The largest size in bytes, or the probability."""


@dataclass(frozen=True)
class SecondTier:
    capacity: int
    """In the first tier's unit."""
    is_exclusive: bool
    """Whether it is filled by the first tier's evictions, rather than by its misses."""
    label: str = ""
    """The capacity as users see it, which a sample does not scale down."""


@dataclass(frozen=True)
class Fleet:
    """Several caches, each of the run's capacity."""

    nodes: int
    route: str
    shield: SecondTier | None = None
    has_slots: bool = False
    """Whether `hash` is Redis Cluster's."""

    def __str__(self) -> str:
        by = f" by {self.route}" * (self.nodes > 1)
        return f"{format_count(self.nodes, 'node')}{by}" + " and a shield" * bool(self.shield)


@dataclass(frozen=True)
class Setup:
    ttl: float | None = None
    """Seconds from a fetch or write to expiry: infinite for never, None for what the log says."""
    idle: float = math.inf
    """Seconds from the last use to expiry."""
    writes: Writes = "store"
    admission: Admission | None = None
    prefix: bool = False
    """Whether a block hits only if all before it in its chain do."""
    second_tier: SecondTier | None = None
    ttl_for: Rules = ()
    timers: Rules = ()
    """Idle times, in place of `idle` for the keys that they match."""
    latency: float | None = 0.0
    """Seconds that a fetch takes, or None for what the log says."""
    coalesce: bool = False
    """Whether a request waits for a fetch in flight, rather than starting its own."""
    stale: float = 0.0
    """Seconds after its time to live in which an item is still served, and refetched."""
    refresh: Refresh | None = None
    fleet: Fleet | None = None
    """No policy sees it: each node's run has none."""

    @property
    def features(self) -> Feature:
        """Those that set it apart from the default."""
        is_set = {
            Feature.TTL: self.ttl is not None,
            Feature.IDLE: self.idle < math.inf,
            Feature.WRITES: self.writes != "store",
            Feature.ADMIT: self.admission is not None,
            Feature.PREFIX: self.prefix,
            Feature.SECOND_TIER: self.second_tier is not None,
            Feature.TTL_FOR: bool(self.ttl_for),
            Feature.TIMERS: bool(self.timers),
            Feature.LATENCY: self.latency != 0,
            Feature.COALESCE: self.coalesce,
            Feature.STALE: self.stale > 0,
            Feature.REFRESH: self.refresh is not None,
        }
        return Feature(sum(feature.value for feature in is_set if is_set[feature]))

    def outruns_clock(self, trace: Trace) -> bool:
        """Whether fetches end within a tick, so that the order inside one must be given times."""
        return self.latency != 0 and (self.latency or 0.0) < trace.tick

    def can_expire(self, trace: Trace) -> bool:
        return self.idle < math.inf or bool(self.timers) or self.has_lifetimes(trace)

    def has_lifetimes(self, trace: Trace) -> bool:
        if self.ttl_for:
            return True
        if self.ttl is not None:
            return self.ttl < math.inf
        return trace.details.ttl is not None or (
            trace.changes is not None and trace.changes.ttl is not None
        )

    def can_invalidate(self, trace: Trace) -> bool:
        """Whether expiry, fetches, writes or deletes have a part in replaying `trace`."""
        if self.can_expire(trace) or self.latency != 0 or trace.details.is_unfilled is not None:
            return True
        if self.writes == "ignore":
            return False
        if trace.changes is not None and len(trace.changes.item):
            return True
        # A write that is a request stores its item just as a read does.
        most_harmless = Operation.WRITE if self.writes == "store" else Operation.READ
        operation = trace.details.operation
        return operation is not None and bool(np.max(operation) > most_harmless)
