"""Small seeded logs with writes, deletes, times to live and chains, as rows and as traces."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from cachebench.policies.registry import POLICIES, make_policy
from cachebench.simulator.loop import SteppedPolicy
from cachebench.trace import Trace
from cachebench.trace.events import Changes, Details, Operation

STEPPED = [name for name in POLICIES if isinstance(make_policy(name), SteppedPolicy)]


class Row(NamedTuple):
    time: float
    operation: str
    keys: list
    ttl: float = math.nan


def random_rows(random, chains=False, changes=True, logs_ttl=False, length=120):
    """Times are whole seconds, so that ages often equal their limits."""
    shares = [0.7, 0.15, 0.08, 0.07 * logs_ttl] if changes else [1, 0, 0, 0]
    rows, time = [], 0
    for number in range(length):
        time += int(random.choice([0, 1, 1, 2, 6]))
        operation = random.choice(
            ["read", "write", "delete", "expire"], p=np.divide(shares, sum(shares))
        )
        operation = "read" if number == length // 2 else str(operation)
        if chains:
            path = "".join(random.choice(list("aab"), random.integers(1, 7)))
            keys = [path[: depth + 1] for depth in range(len(path))]
        else:
            keys = [f"k{int(25 * random.random() ** 2)}"]
        ttl = random.choice([math.nan, math.nan, math.inf, 0, 4, 15, 40]) if logs_ttl else math.nan
        rows.append(Row(time, operation, keys if operation == "read" else keys[-1:], ttl))
    return rows


def size_of_key(key):
    return 1 + sum(map(ord, key)) % 5


def trace_of(rows):
    reads = [
        (row, depth, key)
        for row in rows
        if row.operation == "read"
        for depth, key in enumerate(row.keys)
    ]
    keys = list(dict.fromkeys(key for *_, key in reads))
    every_key = list(dict.fromkeys([*keys, *(row.keys[0] for row in rows)]))
    logs_ttl = any(not math.isnan(row.ttl) for row in rows)
    changed, position = [], 0
    for row in rows:
        if row.operation == "read":
            position += len(row.keys)
        else:
            operation = Operation[row.operation.upper()]
            changed.append((position, row.time, every_key.index(row.keys[0]), operation, row.ttl))
    changes = None
    if changed:
        *columns, ttl = zip(*changed, strict=True)
        others = every_key[len(keys) :]
        sizes = np.array([size_of_key(key) for key in others], np.int64)
        changes = Changes(
            *columns, pl.Series("key", others, pl.String), sizes, ttl if logs_ttl else None
        )
    return Trace(
        time=[row.time for row, *_ in reads],
        item=[keys.index(key) for *_, key in reads],
        keys=pl.Series("key", keys, pl.String),
        size=[size_of_key(key) for key in keys],
        details=Details(
            ttl=[row.ttl for row, *_ in reads] if logs_ttl else None,
            depth=[depth for _, depth, _ in reads] if any(d for _, d, _ in reads) else None,
        ),
        changes=changes,
    )


def rows_of(text):
    """Rows from `0 write a 10; 3 read a b`: a time, an operation, keys, and perhaps a ttl."""
    rows = []
    for line in text.split(";"):
        time, operation, *keys = line.split()
        ttl = float(keys.pop()) if keys[-1][0].isdigit() else math.nan
        rows.append(Row(float(time), operation, keys, ttl))
    return rows
