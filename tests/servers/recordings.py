"""Recordings of a plain LRU cache of equal strings, and logs of Redis's commands."""

from collections import OrderedDict
from math import inf

import numpy as np
import polars as pl

from cachebench import read_trace
from cachebench.io.writers.recording import Spool

OVERHEAD, VALUE, MEASURED, ROOM = 1_200_000, 1000, 1080, 1088
SECONDS, RATE = 60, 150
_TABLES = 2 * 8 * 2048


def monitor_log(folder, *commands):
    """A trace of commands such as `"5 GET a"`, which is at second 5."""
    lines = (
        f"{1000 + float(time):.6f} [0 lua] " + " ".join(f'"{word}"' for word in words)
        for time, *words in map(str.split, commands)
    )
    (file := folder / "monitor.log").write_text("\n".join(lines) + "\n")
    return read_trace(file)


def requests(seconds=12 * SECONDS):
    weights = np.arange(1, 12_001) ** -0.8
    return np.random.default_rng(0).choice(len(weights), seconds * RATE, p=weights / weights.sum())


def lru(keys, capacity, held=None):
    """Whether each hits. `held` has each key's last use, and is kept up to date."""
    held, hits = OrderedDict() if held is None else held, []
    for now, key in keys:
        hits.append(held.pop(key, None) is not None)
        held[key] = now
        if len(held) > capacity:
            held.popitem(last=False)
    return np.array(hits)


def maxmemory(pages, jobs=0):
    return OVERHEAD + _TABLES + (pages + jobs) * ROOM + 32 * pages


def recording(folder, pages, policy="allkeys-lru", jobs=0, surveyed=1.0, **changes):
    """Of the last minute of `requests` in a cache of `pages`, beside `jobs` that no command names.

    A share of the keys may be all that is `surveyed`.
    """
    timed = [(n / RATE - 11 * SECONDS + 1, f"page:{key}") for n, key in enumerate(requests())]
    lru(timed[: -SECONDS * RATE], pages, held := OrderedDict())
    before = [(key, 1 - used, 9000.0) for key, used in held.items()]
    before += [(f"job:{n}", 500.0, inf) for n in range(jobs)]
    hits = lru(logged := timed[-SECONDS * RATE :], pages, held)
    events = []
    for (time, key), hit in zip(logged, hits, strict=True):
        events.append((time, key, "read", 0, None, "get"))
        events += [(time + 1e-4, key, "write", VALUE, 9000.0, "set")] * (not hit)

    spool = Spool(file := folder / f"{policy}-{pages}-{jobs}-{surveyed}.parquet")
    frame = pl.DataFrame(events, ["time", "key", "op", "size", "ttl", "command"], orient="row")
    spool.add(frame.with_columns(client=pl.lit("1"), mode=pl.lit(""), elements=pl.lit("")))
    found = pl.DataFrame(before, ["key", "idle", "ttl"], orient="row").sample(
        fraction=surveyed, seed=1
    )
    found = found.with_columns(
        survey=pl.lit("before"), weight=1 / surveyed, time=1.0, size=MEASURED
    )
    spool.add(found, is_survey=True)
    statistics = {"used_memory": maxmemory(len(before) - jobs, jobs), "keys": len(before)}
    header = {
        "origin": 1_800_000_000,
        "server": "redis",
        "server_version": "7.0.15",
        "settings": {"maxmemory": maxmemory(pages, jobs), "maxmemory-policy": policy},
        "statistics": statistics | {"expires": len(before) - jobs},
        "changes": {"evicted_keys": int((~hits).sum()) * (len(held) == pages), **changes},
        "counters": [
            [1 + n / RATE, int(hits[:n].sum()), int((~hits[:n]).sum())]
            for n in range(0, len(hits) + 1, RATE)
        ],
        "is_surveyed": True,
        "warnings": [],
    }
    spool.write(header, lambda rows: rows)
    return file
