"""`Cache` beside cachetools and theine: misses, the time of a request, and when that time pays."""

import threading
import time
from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass
from statistics import median

import cachetools
import theine

from benchmarks.harness import SHARED_TRACES, print_table
from cachebench import Cache, cached, read_trace

TRACES = {"web07": "web07.txt.xz", "weblog": "weblog.csv.gz"}
_REPEATS = 5


@dataclass(frozen=True)
class Drive:
    miss_ratio: float
    seconds: float
    """For each request: a look-up, and on a miss a store."""


def drive(cache: MutableMapping[str, bool], keys: list[str]) -> Drive:
    misses, start = 0, time.process_time()
    for key in keys:
        try:
            cache[key]
        except KeyError:
            misses += 1
            cache[key] = True
    return Drive(misses / len(keys), (time.process_time() - start) / len(keys))


def drive_theine(capacity: int, keys: list[str]) -> Drive:
    cache: theine.Cache[str, bool] = theine.Cache(capacity)
    misses, start = 0, time.process_time()
    for key in keys:
        if not cache.get(key)[1]:
            misses += 1
            cache.set(key, True)
    seconds = time.process_time() - start
    cache.close()
    return Drive(misses / len(keys), seconds / len(keys))


CACHES: dict[str, Callable[[int, list[str]], Drive]] = {
    "cachetools.LRUCache": lambda capacity, keys: drive(cachetools.LRUCache(capacity), keys),
    "theine": drive_theine,
    "Cache, s3-fifo": lambda capacity, keys: drive(Cache(capacity, "s3-fifo"), keys),
    "Cache, learned": lambda capacity, keys: drive(Cache(capacity), keys),
}


def main() -> None:
    headers = "Trace", "Capacity", "Cache", "Hit ratio", "µs a request"
    print_table(
        "Caches in a Python process, on one thread",
        (*headers, "`learned` pays if a miss costs"),
        (row for name in TRACES if (SHARED_TRACES / TRACES[name]).exists() for row in _rows(name)),
    )
    print_table(
        "A hit through a decorator",
        ("Decorator", "ns", "Over cachetools.cached with a lock (at most 1.5)"),
        _hit_rows(),
    )


def _hit_rows() -> Iterator[tuple[str, ...]]:
    keys, lock = list(range(1000)) * 20, threading.Lock()
    decorators = {
        "cachetools.cached, LRUCache": cachetools.cached(cachetools.LRUCache(2000), lock=lock),
        "cached": cached(2000),
        "cached, lru": cached(2000, "lru"),
        "cached, lru, ttl": cached(2000, "lru", ttl="1h"),
        "cached, ttl": cached(2000, ttl="1h"),
    }
    functions = {name: decorate(abs) for name, decorate in decorators.items()}
    # `learned` studies hardest in its first requests, so those are left out.
    rounds = [[_seconds_a_call(one, keys) for one in functions.values()] for _ in range(21)][10:]
    times = list(map(median, zip(*rounds, strict=True)))
    for name, seconds in zip(functions, times, strict=True):
        yield name, f"{seconds * 1e9:.0f}", f"{seconds / times[0]:.2f}"


def _seconds_a_call(function: Callable[[int], object], keys: list[int]) -> float:
    start = time.process_time()
    for key in keys:
        function(key)
    return (time.process_time() - start) / len(keys)


def _rows(name: str) -> Iterator[tuple[str, ...]]:
    trace = read_trace(SHARED_TRACES / TRACES[name])
    keys = trace.keys.gather(trace.item).to_list()
    for capacity in (trace.items // 100, trace.items // 10):
        drives = {
            cache: min((run(capacity, keys) for _ in range(_REPEATS)), key=lambda d: d.seconds)
            for cache, run in CACHES.items()
        }
        for cache, one in drives.items():
            figures = f"{1 - one.miss_ratio:.1%}", f"{one.seconds * 1e6:.1f}"
            yield name, f"{capacity:,}", cache, *figures, _break_even(drives["Cache, learned"], one)


def _break_even(learned: Drive, other: Drive) -> str:
    """The cost of a miss at which the misses saved are worth the time added."""
    saved, added = other.miss_ratio - learned.miss_ratio, learned.seconds - other.seconds
    if saved <= 0:
        return "" if other is learned else "never"
    return f"over {added / saved * 1e6:.0f} µs" if added > 0 else "anything"
