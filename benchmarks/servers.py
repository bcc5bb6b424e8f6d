"""The servers' models beside libCacheSim's plain LRU: replay rates on one thread."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from benchmarks.harness import best_seconds, print_table, scratch_file, workload
from benchmarks.peer import replay_on_peer, write_for_peer
from cachebench import Trace, replay
from cachebench.policies.classic.lru import Lru
from cachebench.simulator.policy import Run
from cachebench.trace.events import Changes, Details, Operation, Status

CAPACITY = 512 * 2**20
_SECONDS = 3600
_WEB = ("nginx:valid=10m:inactive=5m", "nginx:valid=10m:min-uses=2:keys-zone=8m", "varnish")
_KEY_VALUE = (
    *(f"redis:maxmemory-policy={name}" for name in ("allkeys-lru", "allkeys-lfu", "volatile-ttl")),
    "memcached",
)


def main() -> None:
    compare(workload()[1], CAPACITY)


def compare(plain: Trace, capacity: int) -> None:
    random = np.random.default_rng(0)
    sized = replace(
        plain,
        time=(plain.time - plain.time[0]) * _SECONDS / plain.duration,
        size=random.lognormal(8, 1, plain.items).astype(np.int64) + 2,
    )
    name = f"servers-{sized.requests}.oracleGeneral"
    path = scratch_file(name, partial(write_for_peer, sized, in_bytes=True))
    theirs = min(replay_on_peer("LRU", path, capacity)[1] for _ in range(2))
    ttl = random.choice([60, 600, np.inf], sized.items)
    web, key_value = _as_web_log(sized, ttl, capacity), _with_writes(sized, ttl)
    rows = []
    for trace, policies in ((web, _WEB), (key_value, _KEY_VALUE)):
        for policy in policies:
            # A fresh copy each time, so that nothing learnt about the trace is used again.
            work = partial(_replay_a_copy, trace, f"{capacity}B", policy)
            ours = best_seconds(work, repeats=2)
            rates = (f"{trace.requests / seconds / 1e6:.1f}" for seconds in (ours, theirs))
            rows.append((policy, *rates, f"{theirs / ours:.1f}", 1))
    print_table(
        f"servers: {sized.requests:,} requests in an hour, millions of requests a second",
        ("policy", "cachebench", "libCacheSim's LRU", "ratio", "target"),
        rows,
    )


def _replay_a_copy(trace: Trace, capacity: str, policy: str) -> None:
    replay(replace(trace), capacity, policy, jobs=1)


def _as_web_log(trace: Trace, ttl: np.ndarray, capacity: int) -> Trace:
    """With lifetimes, status codes, and the cache status of a cache that stores 19 URLs in 20."""
    hits = Lru().replay(Run(trace, capacity, in_bytes=True)).hits & (trace.item % 20 != 19)
    details = Details(
        ttl=np.where(np.isinf(ttl), np.nan, ttl)[trace.item],
        status=np.where(hits, Status.HIT, Status.MISS),
        response=np.full(trace.requests, 200),
    )
    return replace(trace, details=details)


def _with_writes(trace: Trace, ttl: np.ndarray) -> Trace:
    """With TTLs, and a write after every twentieth read."""
    position = np.arange(10, trace.requests, 20)
    item = trace.item[position - 10]
    changes = Changes(
        position,
        trace.time[position],
        item,
        np.full(len(item), Operation.WRITE),
        pl.Series("key", [], pl.String),
        np.zeros(0, np.int64),
        ttl[item],
    )
    return replace(trace, details=Details(ttl=ttl[trace.item]), changes=changes)
