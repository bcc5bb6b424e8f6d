"""The best time to live for each item."""

from dataclasses import dataclass

from cachebench.policies.hazard.timed.policy import TimerPolicy


@dataclass(frozen=True)
class Ttl(TimerPolicy):
    """Keep each item for its own best time after every request.

    Tᵢ maximises λᵢF₀(λᵢT) − θF(λᵢT): hits, less a rent of θ on memory. Under a falling hazard this
    is `threshold`. Under a rising one every timer is 0 or infinite, which is `static`.
    """

    name = "ttl"
