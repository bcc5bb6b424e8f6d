"""How the cache around a policy behaves: its expiry, writes, admission, chains and tiers."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cachebench.trace import Trace
from cachebench.trace.events import Operation

Writes = Literal["store", "invalidate", "ignore"]

FLAGS = frozenset({"--ttl", "--idle", "--writes", "--admit", "--prefix", "--second-tier"})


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

    @property
    def flags(self) -> list[str]:
        """The flags that set it apart from the default."""
        is_set = {
            "--ttl": self.ttl is not None,
            "--idle": self.idle < math.inf,
            "--writes": self.writes != "store",
            "--admit": self.admission is not None,
            "--prefix": self.prefix,
            "--second-tier": self.second_tier is not None,
        }
        return [flag for flag in is_set if is_set[flag]]

    def can_expire(self, trace: Trace) -> bool:
        if self.idle < math.inf:
            return True
        if self.ttl is not None:
            return self.ttl < math.inf
        return trace.details.ttl is not None or (
            trace.changes is not None and trace.changes.ttl is not None
        )

    def can_invalidate(self, trace: Trace) -> bool:
        """Whether expiry, writes or deletes have a part in replaying `trace`."""
        if self.can_expire(trace):
            return True
        if self.writes == "ignore":
            return False
        if trace.changes is not None and len(trace.changes.item):
            return True
        # A write that is a request stores its item just as a read does.
        most_harmless = Operation.WRITE if self.writes == "store" else Operation.READ
        operation = trace.details.operation
        return operation is not None and bool(np.max(operation) > most_harmless)
