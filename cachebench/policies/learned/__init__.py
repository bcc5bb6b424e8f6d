"""Policies that learn the hazard from past requests alone. See docs/evidence/learned.md."""

from cachebench.policies.learned.on_demand import Learned
from cachebench.policies.learned.prefetching import LearnedPrefetch

__all__ = ["Learned", "LearnedPrefetch"]
