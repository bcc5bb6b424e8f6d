"""The best prefetching timer for each item."""

from dataclasses import dataclass

from cachebench.policies.hazard.timed.policy import PrefetchingPolicy


@dataclass(frozen=True)
class Prefetch(PrefetchingPolicy):
    """Drop an item at each request, and fetch it again when the next is near.

    Tᵢ minimises λᵢF₀(λᵢT) − θF(λᵢT): the hits forgone, less the rent saved. Under a rising hazard
    this is `threshold`. Under a falling one every timer is 0 or infinite, which is `static`.
    """

    name = "prefetch"
