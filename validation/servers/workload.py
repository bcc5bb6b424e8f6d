"""Seeded traffic for a real server: which key is asked for when, and what each key holds."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

READ, WRITE, DELETE = "read", "write", "delete"


@dataclass(frozen=True)
class Entry:
    """What the origin, or the application, has for one key."""

    name: str
    size: int
    ttl: int | None
    private: bool
    """Its response sets a cookie, so that no HTTP cache stores it."""
    missing: bool
    """Its response is a 404."""


@dataclass(frozen=True)
class Workload:
    seconds: float = 100
    rate: float = 250
    """Operations a second."""
    keys: int = 20_000
    zipf: float = 0.8
    repeats: float = 0.25
    """The share of the operations that return to a key of a few seconds ago."""
    median_size: int = 3000
    size_spread: float = 1.0
    """The standard deviation of a size's logarithm."""
    ttls: tuple[int | None, ...] = (None,)
    """Each key draws one."""
    private: float = 0.0
    missing: float = 0.0
    writes: float = 0.0
    deletes: float = 0.0
    seed: int = 0

    @cached_property
    def entries(self) -> list[Entry]:
        random = np.random.default_rng([self.seed, 0])
        sizes = random.lognormal(np.log(self.median_size), self.size_spread, self.keys)
        return [
            Entry(
                name=f"{random.choice(['a', 'news', 'catalogue'])}/{number}",
                size=int(np.clip(size, 1, 900_000)),
                ttl=self.ttls[random.integers(len(self.ttls))],
                private=random.random() < self.private,
                missing=random.random() < self.missing,
            )
            for number, size in enumerate(sizes)
        ]

    def paced(self) -> Iterator[tuple[str, Entry]]:
        """Each operation when it is due. On a busy machine they come late, and none is dropped."""
        entries = self.entries
        random = np.random.default_rng([self.seed, 1])
        count = round(self.seconds * self.rate)
        weights = np.arange(1, self.keys + 1) ** -self.zipf
        keys = random.choice(self.keys, count, p=weights / weights.sum())
        for now in np.flatnonzero(random.random(count) < self.repeats):
            keys[now] = keys[max(now - 1 - int(random.exponential(3 * self.rate)), 0)]
        shares = [1 - self.writes - self.deletes, self.writes, self.deletes]
        operations = random.choice([READ, WRITE, DELETE], count, p=shares)
        due = time.monotonic() + np.sort(random.uniform(0, self.seconds, count))
        for moment, operation, key in zip(due, operations, keys, strict=True):
            if (early := moment - time.monotonic()) > 0.01:
                time.sleep(early)
            yield str(operation), entries[key]
