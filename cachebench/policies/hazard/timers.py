"""The timer forms of `optimal` (Carrasco, Ferragut and Paganini), which decide by an item's age."""

from dataclasses import dataclass

from cachebench.policies.hazard.timed.policy import PrefetchingPolicy, TimerPolicy


@dataclass(frozen=True)
class Threshold(PrefetchingPolicy):
    """Store an item whenever its hazard is above one fixed threshold.

    That is a time to live if the hazard falls, a prefetch if it rises, and otherwise one or more
    windows of age. No policy of the same mean occupancy expects more hits.
    """

    name = "threshold"


@dataclass(frozen=True)
class Ttl(TimerPolicy):
    """Keep each item for its own best time after every request.

    Tᵢ maximises λᵢF₀(λᵢT) − θF(λᵢT): hits, less a price of θ on memory. Under a falling hazard this
    is `threshold`. Under a rising one every timer is 0 or infinite, which is `static`.
    """

    name = "ttl"


@dataclass(frozen=True)
class Prefetch(PrefetchingPolicy):
    """Drop an item at each request, and fetch it again when the next is near.

    Tᵢ minimises λᵢF₀(λᵢT) − θF(λᵢT): the hits forgone, less the memory saved. Under a rising hazard
    this is `threshold`. Under a falling one every timer is 0 or infinite, which is `static`.
    """

    name = "prefetch"
