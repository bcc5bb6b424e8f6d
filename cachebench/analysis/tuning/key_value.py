"""Advice for Redis and memcached."""

from dataclasses import dataclass
from typing import Any

from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.advisor import ServerAdvisor
from cachebench.analysis.tuning.plans import Knobs
from cachebench.servers.redis import MAXMEMORY_POLICIES, Redis
from cachebench.servers.server import Server
from cachebench.support.errors import OptionError

_DECAYS_SEEN = 3  # How many times a log must show LFU's decay, for its time to be judged.


@dataclass(frozen=True, eq=False)
class _KeyValueAdvisor(ServerAdvisor):
    def __post_init__(self) -> None:
        if self.asked.max_age is not None:
            raise OptionError(
                f"--max-age: in {self.today.server.name} the application sets each TTL. "
                "To see what another would give, use replay --ttl."
            )


class RedisAdvisor(_KeyValueAdvisor):
    def knobs(self, zone: str) -> Knobs:
        minutes = self.trace.duration / 60 / _DECAYS_SEEN
        return {
            "maxmemory_policy": [name for name in MAXMEMORY_POLICIES if name != "noeviction"],
            "maxmemory_samples": [5, 10],
            "lfu_log_factor": [10, 3, 1, 30, 100],
            "lfu_decay_time": [1, *(time for time in (2, 5, 10, 30, 60, 240) if time <= minutes)],
        }

    def bold(self, zone: str) -> dict[str, Any]:
        return {"maxmemory_policy": "allkeys-lfu"}

    def idle_settings(self, server: Server) -> set[str]:
        counts = isinstance(server, Redis) and server.maxmemory_policy.endswith("lfu")
        return set() if counts else {"lfu_log_factor", "lfu_decay_time"}

    def is_safe(self, score: Score, today: Score) -> bool:
        return score.misses_by_cause["not_admitted"] <= today.misses_by_cause["not_admitted"]

    def cautions(self, advised: Score, today: Score) -> list[str]:
        if _evicts_any_key(advised) <= _evicts_any_key(today):
            return []
        return [
            "an allkeys policy also evicts keys without a TTL. Choose one only if the application "
            "can rebuild every key in this Redis."
        ]


class MemcachedAdvisor(_KeyValueAdvisor):
    def knobs(self, zone: str) -> Knobs:
        return {"growth_factor": [1.25, 1.2, 1.15, 1.12, 1.1, 1.08, 1.05, 1.35, 1.5, 1.75, 2.0]}

    def is_safe(self, score: Score, today: Score) -> bool:
        return _excess(score) <= max(_excess(today), 0)


def _evicts_any_key(score: Score) -> bool:
    return isinstance(score.rule, Redis) and score.rule.maxmemory_policy.startswith("allkeys")


def _excess(score: Score) -> int:
    return 0 if score.capacity.is_unlimited else (score.peak_occupancy or 0) - score.capacity.amount
