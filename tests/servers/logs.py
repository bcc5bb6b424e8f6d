"""Small logs for the servers' tests."""

from dataclasses import replace

import numpy as np
import polars as pl

from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Cause, Run
from cachebench.simulator.setup import Setup
from cachebench.trace.events import Changes, Details, Operation, Status
from cachebench.trace.fills import without_fills
from tests.helpers import make_trace

READ, WRITE, DELETE, EXPIRE = Operation
NAN = float("nan")


def log_of(events, sizes=None, **details):
    """A trace of `(time, operation, key, ttl)`. A key's size is 100 unless `sizes` has it."""
    size = {key: 100 for _, _, key, _ in events} | (sizes or {})
    times, _, keys, ttls = zip(*(event for event in events if event[1] == READ), strict=True)
    trace = make_trace(keys, np.array(times, float), size)
    logged = None if np.isnan(ttls).all() else np.array(ttls)
    trace = replace(trace, details=Details(ttl=logged, **details))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    changes, reads = [], 0
    for time, operation, key, ttl in events:
        reads += operation == READ
        if operation != READ:
            changes.append((reads, time, numbers.setdefault(key, len(numbers)), operation, ttl))
    if not changes:
        return trace
    *columns, ttls = map(np.array, zip(*changes, strict=True))
    others = list(numbers)[trace.items :]
    other_keys = pl.Series("key", list(map(str, others)), pl.String)
    other_sizes = np.array([size[key] for key in others], np.int64)
    return replace(trace, changes=Changes(*columns, other_keys, other_sizes, ttls))


def reads(*timed_keys, ttl=NAN):
    return [(time, READ, key, ttl) for time, key in timed_keys]


def verdicts(policy, trace, capacity, in_bytes=True, **setup):
    """For each request, `hit` or the cause of its miss."""
    run = Run(without_fills(trace), capacity, in_bytes, setup=Setup(**setup))
    outcome = make_policy(policy).replay(run)
    pairs = zip(outcome.hits, outcome.causes, strict=True)
    return ["hit" if hit else Cause(cause).name.lower() for hit, cause in pairs]


def random_events(seed, ttls, largest, count=1500, keys=150):
    """Events and sizes. No write closely follows a read of its key, so none is a fill."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.exponential(0.08, count) + 15 * (random.random(count) < 0.003))
    names = [f"k{key}" for key in random.zipf(1.15, count) % keys]
    ttl = {name: float(random.choice(ttls)) for name in sorted(set(names))}
    sizes = {name: int(random.integers(2, largest)) for name in ttl}
    events, last_read, read_at = [], None, {}
    for time, name in zip(times, names, strict=True):
        operation = Operation(random.choice([READ, WRITE, DELETE], p=[0.8, 0.14, 0.06]))
        if operation == READ or last_read in (None, name) or time - read_at.get(name, -9) < 1.1:
            operation, last_read, read_at[name] = READ, name, time
        events.append((float(time), operation, name, ttl[name]))
    return events, sizes


def with_status_of(policy, trace, capacity):
    """`trace` with the cache status that this server would have logged."""
    logged = {"hit": Status.HIT, "expired": Status.EXPIRED}
    status = [logged.get(verdict, Status.MISS) for verdict in verdicts(policy, trace, capacity)]
    return replace(trace, details=replace(trace.details, status=np.array(status)))
