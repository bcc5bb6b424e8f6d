"""Advice for Redis and Valkey. None of it makes one refuse a write, or lose a key that it keeps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.key_value.advisor import KeyValueAdvisor
from cachebench.analysis.tuning.patches import Edit, Patch, appended, edited, make_patch
from cachebench.analysis.tuning.plans import MEMORY, NO_LIMIT, Knobs, Plan, Proposal, named, plan_of
from cachebench.servers.redis import Redis, is_of_redis
from cachebench.servers.server import Server
from cachebench.support.deferred import pl
from cachebench.support.units import format_bytes, format_count

_POLICY = "maxmemory_policy"
_DECAYS_SEEN = 3  # How many times a log must show LFU's decay, for its time to be judged.
_HEADROOM = 1.25  # Times the memory that cannot be freed. Clients' buffers and queues swell.
_GROWTH_SECONDS = 3600.0  # For how long keys that cannot be evicted may grow on as in the log.
_MANY_KEYS = 20
_RECORD = "`cachebench record redis://HOST:PORT -o FILE.parquet`"


@dataclass(frozen=True, eq=False)
class RedisAdvisor(KeyValueAdvisor):
    @property
    def _family(self) -> str:
        """Which keys today's policy may evict: `allkeys`, `volatile` or `noeviction`."""
        return _policy_of(self.today.server).partition("-")[0]

    def knobs(self, zone: str) -> Knobs:
        if self._family == "noeviction":
            return {}
        ranks = ["lru", "lfu", *["ttl"] * (self._family == "volatile")]
        minutes = self.trace.duration / 60 / _DECAYS_SEEN
        return {
            _POLICY: [f"{self._family}-{rank}" for rank in ranks],
            "maxmemory_samples": [5, 10],
            "lfu_log_factor": [10, 3, 1, 30, 100],
            "lfu_decay_time": [1, *(time for time in (2, 5, 10, 30, 60, 240) if time <= minutes)],
        }

    def bold(self, zone: str) -> dict[str, Any]:
        return {} if self._family == "noeviction" else {_POLICY: f"{self._family}-lfu"}

    def idle_settings(self, server: Server) -> set[str]:
        return set() if _policy_of(server).endswith("lfu") else {"lfu_log_factor", "lfu_decay_time"}

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        """Policies that evict keys which today's keeps. Only their owner knows if that is safe."""
        questions = {
            "volatile": "May Redis evict keys that have a time to live?",
            "allkeys": "Can the application rebuild every key, even one that never expires?",
        }
        rank = "lfu" if _policy_of(self.today.server).endswith("lfu") else "lru"
        wider = {"noeviction": ["volatile", "allkeys"], "volatile": ["allkeys"]}
        for family in wider.get(self._family, ()):
            if family == "volatile" or current.statistics["lasting_bytes"]:
                plan = plan_of({_POLICY: f"{family}-{rank}"})
                yield Proposal("settings", self.describe(plan), plan, "answer", questions[family])

    def is_safe(self, score: Score, today: Score) -> bool:
        now, then = today.statistics, score.statistics
        shrinks = _limit(score) < _limit(today)
        if then["refused_writes"] > now["refused_writes"]:
            return False
        if shrinks and _limit(score) < self._needed(today):
            return False
        if then["lost_keys"] > now["lost_keys"] and (shrinks or not now["lost_keys"]):
            return False
        if self._keeps_by_luck(today) and (shrinks or score.rule != today.rule):
            return False
        loses_anew = then["lost_expiring_keys"] and not now["lost_expiring_keys"]
        return not loses_anew or self.asked.target_miss is not None

    def _needed(self, today: Score) -> float:
        """The least memory in which no write is refused, with headroom."""
        counts = today.statistics
        if self._family == "allkeys":
            return _HEADROOM * counts["overhead"]
        growth = self._growth(today) * _GROWTH_SECONDS
        return _HEADROOM * (counts["overhead"] + counts["lasting_bytes"]) + growth

    def _growth(self, today: Score) -> float:
        """The bytes a second by which the keys without a time to live grew."""
        grown = today.statistics["lasting_growth"] + self._grown_in_place
        return max(grown, 0) / max(self.trace.duration, 1)

    @cached_property
    def _grown_in_place(self) -> float:
        """A collection has one size in the model, so its growth shows only in the surveys."""
        if (recording := self.trace.recording) is None:
            return 0.0
        both = recording.before.join(recording.after, "key").filter(pl.col("ttl") == np.inf)
        return float((both["size_right"] - both["size"]).sum())

    def _keeps_by_luck(self, today: Score) -> bool:
        """Whether an allkeys policy holds keys that cannot be rebuilt, and has lost none so far."""
        counts = today.statistics
        is_many = counts["irreplaceable_keys"] >= _MANY_KEYS
        return self._family == "allkeys" and is_many and not counts["lost_keys"]

    def objections(self, current: Score) -> list[str]:
        recording = self.trace.recording
        if recording is None or not (refused := int(recording.changes.get("errorstat_OOM", 0))):
            return []
        return [
            f"The server refused {format_count(refused, 'write')} for lack of memory, and MONITOR "
            "does not show those. Raise maxmemory until it refuses none, and record again."
        ]

    def objections_to_less_memory(self, current: Score) -> list[str]:
        if is_of_redis(self.trace) and not (self.trace.is_surveyed and current.logged_hits):
            return [
                "a log of commands shows neither the server's hits nor the keys that lie idle in "
                f"it, and Redis refuses writes once those do not fit. {_RECORD} asks the server."
            ]
        if self._family == "noeviction":
            return [
                "under noeviction a smaller maxmemory only refuses writes sooner. If keys may be "
                f"evicted, say so, as in -p {self.name}:maxmemory-policy=volatile-lru."
            ]
        if self._keeps_by_luck(current):
            keys = format_count(int(current.statistics["irreplaceable_keys"]), "key")
            return [
                f"{keys} have no time to live, and the application does not store such keys after "
                "a miss. An allkeys policy may evict them: a volatile one would keep them."
            ]
        if self._growth(current) and self._needed(current) >= _limit(current):
            return [
                "the keys that cannot be evicted grow by "
                f"{format_bytes(60 * self._growth(current))} a minute, and if they go on the "
                "server will refuse writes."
            ]
        return []

    def cautions(self, advised: Score, today: Score) -> list[str]:
        now, then = today.statistics, advised.statistics
        if _limit(advised) >= _limit(today):
            return []
        cautions = []
        if self._family == "volatile" and now["lasting_bytes"]:
            spare = _limit(advised) - now["overhead"] - now["lasting_bytes"]
            cautions.append(
                f"keys without a time to live hold {format_bytes(now['lasting_bytes'])}, and "
                f"cannot be evicted. With a maxmemory of {format_bytes(_limit(advised))}, writes "
                f"are refused if they grow by {format_bytes(spare)}."
            )
        if then["lost_expiring_keys"] > 1.1 * now["lost_expiring_keys"]:
            cautions.append(
                f"a maxmemory of {format_bytes(_limit(advised))} evicts more of the keys that the "
                "application does not store again after a miss, such as sessions or counters."
            )
        return cautions

    def side_effects(self, plan: Plan) -> list[str]:
        counted, counts = (
            _policy_of(each).endswith("lfu")
            for each in (self.today.server, self.server_under(plan))
        )
        effect = "A change to or from LFU resets each key's rank, so hits dip for a few minutes."
        return [effect] * (counted != counts)

    def lines(self, plan: Plan) -> list[str]:
        return self.server_under(plan).config(self.limit_under(plan) % NO_LIMIT)

    def patch(self, plan: Plan) -> Patch | None:
        """A setting's last line counts, so that is the one to change."""
        if (config := self.today.config) is None:
            return None
        changed = {"maxmemory" if n == MEMORY else n.replace("_", "-") for n in named(plan)}
        main, edits, missing = next(iter(config.texts)), [], []
        for line in self.lines(plan):
            if (name := line.partition(" ")[0]) not in changed:
                continue
            if not (found := config.find(name)):
                missing.append(line)
                continue
            file, rows = found[-1].file, config.texts[found[-1].file].split("\n")
            start = sum(len(row) + 1 for row in rows[: found[-1].line - 1])
            edits.append(Edit(file, start, start + len(rows[found[-1].line - 1]), line))
        edits += [appended(main, config.texts[main], missing)] * bool(missing)
        return make_patch(main, config.texts, edited(config.texts, edits))


def _policy_of(server: object) -> str:
    assert isinstance(server, Redis)
    return server.maxmemory_policy


def _limit(score: Score) -> int:
    return NO_LIMIT if score.capacity.is_unlimited else score.capacity.amount
