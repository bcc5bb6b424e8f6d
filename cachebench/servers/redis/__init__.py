"""Redis and Valkey as caches: they evict the worst of a few keys that they sample.

Eviction and expiry are checked against evict.c, expire.c, dict.c and db.c of Redis 7.0.15.
"""

from dataclasses import dataclass, replace

import numpy as np

from cachebench.io.readers.formats.key_value.redis import ATTRIBUTES
from cachebench.servers.contents import changes_lifetimes
from cachebench.servers.fills import with_fill_times
from cachebench.servers.history import survey_warnings, within_log
from cachebench.servers.redis.commands import Commands, LoggedKeys
from cachebench.servers.redis.keyspace import (
    LOST_EXPIRING,
    LOST_LASTING,
    ROW,
    STATE,
    Rank,
    RedisSettings,
    make_keyspace,
)
from cachebench.servers.redis.layouts import BUCKET, Layout, layout_of
from cachebench.servers.redis.memory import usual_overhead
from cachebench.servers.redis.serving import serve
from cachebench.servers.redis.written import written_keys
from cachebench.servers.server import Server
from cachebench.servers.sizes import name_lengths, value_sizes
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import ServerState, make_state, outcome_of_state
from cachebench.simulator.causes import HELD
from cachebench.simulator.events import EventStream
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import frozen
from cachebench.support.errors import unknown_name
from cachebench.support.units import format_bytes
from cachebench.trace import Trace, kept_share
from cachebench.trace.fills import find_fills

MAXMEMORY_POLICIES = {
    "noeviction": Rank.NONE,
    "allkeys-lru": Rank.LRU,
    "allkeys-lfu": Rank.LFU,
    "allkeys-lrm": Rank.LRM,
    "allkeys-random": Rank.RANDOM,
    "volatile-lru": Rank.LRU,
    "volatile-lfu": Rank.LFU,
    "volatile-lrm": Rank.LRM,
    "volatile-random": Rank.RANDOM,
    "volatile-ttl": Rank.TTL,
}
_MOST_HZ = 500


@dataclass(frozen=True)
class Redis(Server):
    """Redis with any maxmemory-policy. The capacity is maxmemory."""

    name = "redis"
    honours = Server.honours | Feature.TTL | Feature.LATENCY

    maxmemory_policy: str = parameter("noeviction", "allkeys-lru, volatile-ttl or any other")
    maxmemory_samples: int = parameter(5, "the keys that are sampled for each eviction")
    lfu_log_factor: int = parameter(10, "how slowly a key's LFU counter rises")
    lfu_decay_time: int = parameter(1, "the minutes in which that counter falls by one; 0 is never")
    hz: int = parameter(10, "the searches for expired keys in a second")
    active_expire_effort: int = parameter(1, "how thorough those searches are, from 1 to 10")
    overhead: str = parameter("auto", "used_memory without any key, with the clients connected")
    version: str = parameter("7.0", "the release, which decides the room that a key takes")
    start: str = parameter("logged", "logged, with the keys that a recording found, or cold")

    def __post_init__(self) -> None:
        object.__setattr__(self, "maxmemory_policy", self.maxmemory_policy.lower())
        if self.maxmemory_policy not in MAXMEMORY_POLICIES:
            raise unknown_name("maxmemory-policy", self.maxmemory_policy, MAXMEMORY_POLICIES)
        self._require("start", self.start in ("logged", "cold"), "logged or cold")
        self._require_within("maxmemory_samples", 1, 1000)
        self._require_within("lfu_log_factor", 0, 2**31 - 1)
        self._require_within("lfu_decay_time", 0, 2**31 - 1)
        self._require_within("hz", 0, 2**31 - 1)
        object.__setattr__(self, "hz", min(max(self.hz, 1), _MOST_HZ))  # As Redis does.
        self._require_within("active_expire_effort", 1, 10)
        self._require("version", bool(layout_of(self.name, self.version)), "one such as 8.2")
        if self.overhead != "auto":
            self._bytes("overhead")

    @property
    def attributes(self) -> tuple[str, ...]:
        return ATTRIBUTES

    @property
    def layout(self) -> Layout:
        layout = layout_of(self.name, self.version)
        assert layout is not None
        return layout

    def config(self, capacity: int) -> list[str]:
        shown = ["maxmemory_policy", "maxmemory_samples"]
        if MAXMEMORY_POLICIES[self.maxmemory_policy] == Rank.LFU:
            shown += ["lfu_log_factor", "lfu_decay_time"]
        shown += [
            n for n in ("hz", "active_expire_effort") if getattr(self, n) != getattr(Redis, n)
        ]
        lines = (f"{name.replace('_', '-')} {getattr(self, name)}" for name in shown)
        return [f"maxmemory {spell_size(capacity, 'b') if capacity else 0}", *lines]

    def prepare(self, trace: Trace) -> Trace:
        """Note what the writes say of their keys, before the fills among them are taken out."""
        if not is_of_redis(trace) or trace.source.written is not None:
            return trace

        def prepared() -> Trace:
            fills = find_fills(trace)
            noted = replace(trace, source=replace(trace.source, written=written_keys(trace, fills)))
            noted.derived.get("fills", lambda: fills)
            return noted

        return trace.derived.get("for redis", prepared)

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        trace, kept = run.trace, kept_share(run.trace)
        stream = with_fill_times(run, stream)
        makes_up_traffic = self._needs_earlier_traffic(run)
        commands = self._commands(run, stream, makes_up_traffic)
        overhead = commands.overhead if self.overhead == "auto" else self._bytes("overhead")
        # A column of a single row would be contiguous, and compile the kernel a second time.
        server = make_state(run, commands.stream, commands.rooms, ROW, STATE, spare_rows=1)
        server.totals["used"] = round(overhead * kept) if run.in_bytes else 0
        rows, effort = server.rows[:-1], self.active_expire_effort - 1
        rows["is_refilled"], rows["fill_uses"] = commands.is_refilled, commands.fill_uses
        rows["surveyed_counter"], rows["filled_at"] = commands.counters, -np.inf
        settings = RedisSettings(
            maxmemory=run.capacity,
            ttl_bytes=self.layout.ttl if run.in_bytes else 0,
            bucket_bytes=BUCKET if run.in_bytes else 0,
            rank=int(MAXMEMORY_POLICIES[self.maxmemory_policy]),
            volatile_only=self.maxmemory_policy.startswith("volatile"),
            samples=self.maxmemory_samples,
            log_factor=self.lfu_log_factor,
            decay_minutes=self.lfu_decay_time,
            clock_offset=float(trace.origin % 60),
            sweep_every=1 / (self.hz * kept),
            sweep_keys=20 + 5 * effort,
            stale_percent=10 - effort,
            first_logged=len(commands.stream.items) - len(stream.items),
        )
        serve(make_keyspace(server, settings, run.seed), commands.modes, not trace.is_surveyed)
        outcome = within_log(outcome_of_state(run, server), run, stream, commands.last_visits)
        statistics = _statistics(server, kept) | {"overhead": overhead}
        if commands.followers is not None:
            extra = commands.followers.extra_requests(outcome.hits, run.first_scored)
            statistics["extra_requests"] = round(extra / kept)
        warnings = self._warnings(run, outcome, overhead, makes_up_traffic)
        return replace(outcome, statistics=statistics, warnings=tuple(warnings))

    def _needs_earlier_traffic(self, run: Run) -> bool:
        """Whether these settings would hold keys by now that the recorded server did not."""
        if (
            not (self.start == "logged" and run.trace.is_surveyed)
            or (recording := run.trace.recording) is None
        ):
            return False
        limit = float(recording.settings.get("maxmemory", 0))
        is_larger = not run.in_bytes or run.capacity > 1.001 * limit * kept_share(run.trace)
        return (
            (is_larger and recording.evictions > 0)
            or self.maxmemory_policy != recording.settings.get("maxmemory-policy")
            or (self.maxmemory_policy.endswith("lfu") and not self._counts_as_recorded(run.trace))
            or changes_lifetimes(run.setup)
        )

    def _counts_as_recorded(self, trace: Trace) -> bool:
        settings = trace.recording.settings if trace.recording else {}
        recorded = settings.get("lfu-log-factor", "10"), settings.get("lfu-decay-time", "1")
        return recorded == (str(self.lfu_log_factor), str(self.lfu_decay_time))

    def _commands(self, run: Run, stream: EventStream, makes_up_traffic: bool) -> Commands:
        trace, layout = run.trace, self.layout
        if not is_of_redis(trace):
            rooms = layout.string_key(name_lengths(trace, stream), value_sizes(trace, stream))
            return Commands(stream, frozen([], np.uint8), rooms, usual_overhead(layout))
        name = "redis keys", layout, run.setup, run.in_bytes
        keys = trace.derived.get(name, lambda: LoggedKeys(trace, run.setup, stream, layout))
        asked = self.start == "logged", makes_up_traffic, self._counts_as_recorded(trace)
        return trace.derived.get((name, asked), lambda: keys.commands(*asked))

    def _warnings(
        self, run: Run, outcome: Outcome, overhead: int, makes_up_traffic: bool
    ) -> list[str]:
        trace, warnings = run.trace, []
        limit, recording = run.capacity / kept_share(trace), trace.recording
        if run.in_bytes and overhead >= limit:
            warnings.append(
                f"{self.name.title()} takes {format_bytes(overhead)} of maxmemory before any key, "
                f"so at {format_bytes(limit)} it stores nothing. Give it more with -c."
            )
        if recording is not None and recording.server != self.name:
            warnings.append(
                f"the recording is of {recording.server}. Its model is -p {recording.server}."
            )
        return [*warnings, *survey_warnings(run, outcome, makes_up_traffic)]


@dataclass(frozen=True)
class Valkey(Redis):
    """Valkey with any maxmemory-policy. The capacity is maxmemory."""

    name = "valkey"

    version: str = parameter("9.1", "the release, which decides the room that a key takes")


def is_of_redis(trace: Trace) -> bool:
    """Whether the trace holds Redis's own commands, from MONITOR or from a recording."""
    parts = [trace.details] if trace.changes is None else [trace.details, trace.changes]
    return all(set(ATTRIBUTES) <= set(part.attributes) for part in parts)


def _statistics(server: ServerState, kept: float) -> dict[str, float]:
    """Keys are lost if they are evicted and the application never stores them again."""
    totals, rows, loss = server.totals[0], server.rows, server.rows["loss"]
    is_lasting = (rows["fate"] == HELD) & np.isinf(rows["deadline"])
    counts = {
        "refused_writes": totals["refused"],
        "lost_keys": np.count_nonzero(loss & LOST_LASTING),
        "lost_expiring_keys": np.count_nonzero(loss & LOST_EXPIRING),
        "irreplaceable_keys": np.count_nonzero(is_lasting & ~rows["is_refilled"]),
        "lasting_bytes": totals["lasting_peak"],
        "lasting_growth": totals["lasting"] - totals["lasting_first"],
    }
    return {name: round(int(count) / kept) for name, count in counts.items()}
