"""Advice for memcached."""

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.key_value.advisor import KeyValueAdvisor
from cachebench.analysis.tuning.plans import Knobs, Plan
from cachebench.servers.memcached import Memcached
from cachebench.servers.server import Server


class MemcachedAdvisor(KeyValueAdvisor):
    def knobs(self, zone: str) -> Knobs:
        return {"growth_factor": [1.25, 1.2, 1.15, 1.12, 1.1, 1.08, 1.05, 1.35, 1.5, 1.75, 2.0]}

    def smallest(self, server: Server) -> int:
        assert isinstance(server, Memcached)
        return server.least_memory

    def is_safe(self, score: Score, today: Score) -> bool:
        """Each class gets a first page even beyond `-m`, and no advice may rest on that."""
        return _excess(score) <= max(_excess(today), 0)

    def side_effects(self, plan: Plan) -> list[str]:
        return ["memcached must restart for this, which empties it."] * bool(plan)


def _excess(score: Score) -> int:
    return 0 if score.capacity.is_unlimited else (score.peak_occupancy or 0) - score.capacity.amount
