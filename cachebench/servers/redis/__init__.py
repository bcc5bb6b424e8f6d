"""Redis as a cache of strings: it evicts the worst of a few keys that it samples.

Checked against evict.c, expire.c, dict.c and db.c of Redis 7.0.15.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.servers.redis.keyspace import (
    ROW,
    STATE,
    Rank,
    RedisSettings,
    make_keyspace,
    serve,
)
from cachebench.servers.server import Server
from cachebench.servers.sizes import name_lengths, value_sizes
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import (
    make_state,
    outcome_of_state,
)
from cachebench.simulator.events import (
    EventStream,
)
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import Integers
from cachebench.support.errors import unknown_name
from cachebench.support.units import format_bytes
from cachebench.trace import kept_share

MAXMEMORY_POLICIES = {
    "noeviction": Rank.NONE,
    "allkeys-lru": Rank.LRU,
    "allkeys-lfu": Rank.LFU,
    "allkeys-random": Rank.RANDOM,
    "volatile-lru": Rank.LRU,
    "volatile-lfu": Rank.LFU,
    "volatile-random": Rank.RANDOM,
    "volatile-ttl": Rank.TTL,
}
_ENTRY, _OBJECT = 32, 16  # A table's entry and a value's header, as allocated.
_LONGEST_EMBEDDED = 44


@dataclass(frozen=True)
class Redis(Server):
    """Redis with any maxmemory-policy. The capacity is maxmemory."""

    name = "redis"
    honours = Server.honours | Feature.TTL

    maxmemory_policy: str = parameter("noeviction", "allkeys-lru, volatile-ttl or any other")
    maxmemory_samples: int = parameter(5, "the keys that are sampled for each eviction")
    lfu_log_factor: int = parameter(10, "how slowly a key's LFU counter rises")
    lfu_decay_time: int = parameter(1, "the minutes in which that counter falls by one; 0 is never")
    hz: int = parameter(10, "the searches for expired keys in a second")
    active_expire_effort: int = parameter(1, "how thorough those searches are, from 1 to 10")
    overhead: str = parameter("980k", "used_memory without any key, with the clients connected")

    def __post_init__(self) -> None:
        object.__setattr__(self, "maxmemory_policy", self.maxmemory_policy.lower())
        if self.maxmemory_policy not in MAXMEMORY_POLICIES:
            raise unknown_name("maxmemory-policy", self.maxmemory_policy, MAXMEMORY_POLICIES)
        self._require_within("maxmemory_samples", 1, 1000)
        self._require_within("lfu_log_factor", 0, 10**6)
        self._require_within("lfu_decay_time", 0, 2**31 - 1)
        self._require_within("hz", 1, 500)
        self._require_within("active_expire_effort", 1, 10)
        self._bytes("overhead")

    def config(self, capacity: int) -> list[str]:
        shown = ["maxmemory_policy", "maxmemory_samples"]
        if MAXMEMORY_POLICIES[self.maxmemory_policy] == Rank.LFU:
            shown += ["lfu_log_factor", "lfu_decay_time"]
        shown += [
            n for n in ("hz", "active_expire_effort") if getattr(self, n) != getattr(Redis, n)
        ]
        lines = (f"{name.replace('_', '-')} {getattr(self, name)}" for name in shown)
        return [f"maxmemory {spell_size(capacity, 'b')}", *lines]

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        room = footprints(name_lengths(run.trace, stream), value_sizes(run.trace, stream))
        # A column of a single row would be contiguous, and compile the kernel a second time.
        server = make_state(run, stream, room, ROW, STATE, spare_rows=1)
        kept, effort = kept_share(run.trace), self.active_expire_effort - 1
        overhead = round(self._bytes("overhead") * kept) if run.in_bytes else 0
        server.totals["used"] = overhead
        settings = RedisSettings(
            maxmemory=run.capacity,
            entry_bytes=_ENTRY if run.in_bytes else 0,
            bucket_bytes=8 if run.in_bytes else 0,
            rank=int(MAXMEMORY_POLICIES[self.maxmemory_policy]),
            volatile_only=self.maxmemory_policy.startswith("volatile"),
            samples=self.maxmemory_samples,
            log_factor=self.lfu_log_factor,
            decay_minutes=self.lfu_decay_time,
            clock_offset=float(run.trace.origin % 60),
            sweep_every=1 / (self.hz * kept),
            sweep_keys=20 + 5 * effort,
            stale_percent=10 - effort,
        )
        serve(make_keyspace(server, settings, run.seed))
        warning = (
            f"Redis takes {self.overhead} of maxmemory before any key, so at "
            f"{format_bytes(run.capacity / kept)} it stores nothing. Give it more with -c."
        )
        return outcome_of_state(run, server, [warning] * (overhead >= run.capacity))


def footprints(names: Integers, values: Integers) -> Integers:
    """The bytes that Redis allocates for each string key, without a TTL."""
    apart = _OBJECT + _allocated(_string(values))
    value = np.where(values <= _LONGEST_EMBEDDED, _allocated(_OBJECT + 4 + values), apart)
    return _ENTRY + _allocated(np.where(names < 32, names + 2, _string(names))) + value


def _string(lengths: Integers) -> Integers:
    headers: Integers = np.select([lengths < 2**8, lengths < 2**16], [4, 6], 10)
    return lengths + headers


def _allocated(sizes: Integers) -> Integers:
    """jemalloc's sizes: 8, steps of 16 up to 128, and then four steps for each doubling."""
    step = np.maximum(np.int64(1) << np.maximum(np.frexp(sizes - 1)[1] - 3, 0), 16)
    return np.where(sizes <= 8, 8, -(-sizes // step) * step)
