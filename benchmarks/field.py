"""The field's policies beside libCacheSim's: replay rates on one thread, and the LRU curve."""

from functools import partial
from pathlib import Path

from benchmarks.agreement import PEER_CLASSES, ask_peer
from benchmarks.harness import (
    CAPACITY,
    SHARED_TRACES,
    best_seconds,
    print_table,
    scratch_file,
    workload,
)
from benchmarks.peer import replay_on_peer, write_for_peer
from cachebench import Trace, read_trace, replay

CURVE = "0.1%..50%:100"
TARGETS = {"lfu-da": 4, "lru-k": 4, "clock-pro": 4, "hyperbolic": 4, "lecar": 4}
_PATIENCE = 40  # Seconds for the peer's LFU-DA, which does not always finish.


def main() -> None:
    compare("zipf", workload()[1], CAPACITY)
    if (path := SHARED_TRACES / "orm-night.txt.xz").exists():
        trace = read_trace(path)
        compare("orm-night", trace, trace.items // 10)


def compare(name: str, trace: Trace, capacity: int) -> None:
    path = scratch_file(f"field-{name}.oracleGeneral", partial(write_for_peer, trace))
    title = f"{name}: {trace.requests:,} requests, capacity {capacity:,}"
    print_table(
        f"{title}, millions of requests a second",
        ("policy", "cachebench", "libCacheSim", "ratio", "target"),
        (_rates(policy, trace, path, capacity) for policy in PEER_CLASSES),
    )
    ours = best_seconds(partial(replay, trace, CURVE, "lru", jobs=1))
    three = (trace.items // 1000, trace.items // 45, trace.items // 2)  # The ends, and the middle.
    theirs = sum(replay_on_peer("LRU", path, each)[1] for each in three)
    print_table(
        f"{name}: the LRU curve, seconds",
        ("cachebench, 100 capacities", "libCacheSim, 3 capacities"),
        [(f"{ours:.2f}", f"{theirs:.2f}")],
    )


def _rates(policy: str, trace: Trace, path: Path, capacity: int) -> tuple[object, ...]:
    ours = best_seconds(partial(replay, trace, capacity, policy, jobs=1))
    rate, target = f"{trace.requests / ours / 1e6:.1f}", TARGETS.get(policy, 8)
    found = ask_peer(policy, path, capacity, _PATIENCE if policy == "lfu-da" else 600)
    if found is None:
        return policy, rate, "does not finish", "", target
    return policy, rate, f"{trace.requests / found[1] / 1e6:.1f}", f"{found[1] / ours:.1f}", target
