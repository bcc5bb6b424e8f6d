"""What expiry, admission, tiers and chains cost in speed, against a plain replay on one thread."""

from functools import partial
from typing import Any

from benchmarks.harness import CAPACITY, SHARED_TRACES, best_seconds, print_table, workload
from cachebench import Trace, read_trace, replay


def main() -> None:
    trace = workload()[1]
    lifetime = trace.duration / 50
    flags: dict[str, dict[str, Any]] = {
        "none": {},
        "--ttl": {"ttl": lifetime},
        "--idle": {"idle": lifetime},
        "--admit second-hit": {"admit": "second-hit"},
        "--second-tier": {"second_tier": 3 * CAPACITY},
    }
    policies = "lru", "s3-fifo"
    print_table(
        f"zipf: {trace.requests:,} requests, capacity {CAPACITY:,}, millions of requests a second",
        ("flag", *policies),
        (
            (name, *(f"{_rate(trace, CAPACITY, policy, **given):.1f}" for policy in policies))
            for name, given in flags.items()
        ),
    )
    paths = [SHARED_TRACES / f"{name}.jsonl.zst" for name in ("mooncake", "agents")]
    traces = {path.name: read_trace(path) for path in paths if path.exists()}
    print_table(
        "lru on chains, millions of blocks a second",
        ("trace", "capacity", "plain", "--prefix", "ratio", "target"),
        (_chains(name, traces[name], share) for name in traces for share in ("1%", "10%")),
    )


def _chains(name: str, trace: Trace, share: str) -> tuple[object, ...]:
    plain, chained = (_rate(trace, share, "lru", prefix=prefix) for prefix in (False, True))
    return name, share, f"{plain:.0f}", f"{chained:.0f}", f"{chained / plain:.2f}", 0.5


def _rate(trace: Trace, capacity: int | str, policy: str, **flags: Any) -> float:
    repeats = max(3, 10**7 // trace.requests)
    seconds = best_seconds(partial(replay, trace, capacity, policy, jobs=1, **flags), repeats)
    return trace.requests / seconds / 1e6
