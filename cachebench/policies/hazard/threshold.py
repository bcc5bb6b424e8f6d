"""The threshold policy (Carrasco, Ferragut and Paganini), which `optimal` tends to at scale."""

from dataclasses import dataclass

from cachebench.policies.hazard.timed.policy import PrefetchingPolicy


@dataclass(frozen=True)
class Threshold(PrefetchingPolicy):
    """Store an item whenever its hazard is above one fixed threshold.

    That is a time to live if the hazard falls, a prefetch if it rises, and otherwise one or more
    windows of age. No policy of the same mean occupancy expects more hits.
    """

    name = "threshold"
