"""What a live server said of itself while its commands were recorded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Flags, Floats, Items
from cachebench.support.deferred import pl


@dataclass(frozen=True, eq=False)
class Counters:
    """The server's running totals, read a few times a second."""

    time: Floats
    """On the trace's clock."""
    hits: Floats
    misses: Floats

    def between(self, start: float, end: float) -> tuple[float, float]:
        """The hits and the misses."""
        hits, misses = (np.interp([start, end], self.time, n) for n in (self.hits, self.misses))
        return float(hits[1] - hits[0]), float(misses[1] - misses[0])

    def hit_ratio(self, start: float, end: float) -> float | None:
        hits, misses = self.between(start, end)
        return hits / (hits + misses) if hits + misses > 0 else None


@dataclass(frozen=True, eq=False)
class Recording:
    """A survey of keys has the columns `key`, `time`, `type`, `size`, `ttl`, `idle`, `frequency`.

    `size` is the server's own figure in bytes, and null for a key that was not there. `ttl` is
    infinite for no limit. What the server did not tell is null.
    """

    server: str
    """`redis`, `valkey` or `memcached`."""
    version: str
    settings: Mapping[str, str]
    """By the server's own names."""
    statistics: Mapping[str, float]
    """Likewise, as they stood when the commands began."""
    changes: Mapping[str, float]
    """How far those statistics moved while the commands were recorded."""
    counters: Counters | None
    """None if they count other reads than the trace's."""
    is_surveyed: bool
    """False if the server refused the surveys, which are then empty."""
    before: pl.DataFrame
    """A survey of the keys that were there. Each stands for `weight` keys of the server."""
    after: pl.DataFrame
    """A survey of keys that the commands named."""
    name_lengths: pl.DataFrame | None
    """The `key` and its own `length`, where keys are hashed."""
    item: Items
    keys: pl.Series
    """These two are those of the trace as it was read."""
    was_present: Flags | None = None
    """For each item, whether the server held it at the start. `without_fills` works that out."""

    @property
    def evictions(self) -> float:
        """The keys that the server evicted while it was recorded."""
        return self.changes.get("evicted_keys", self.changes.get("evictions", 0))

    def describes(self, item: Items, keys: pl.Series) -> bool:
        """Whether these are the recorded requests or their start: not a shard, nor other keys."""
        is_start = np.array_equal(item, self.item[: len(item)])
        return is_start and keys.equals(self.keys[: len(keys)])
