"""Which key plays which part, as a twin goes on beyond its log.

A *part* is the life of one of the model's keys: its count and its landmarks. A *lap* is a stretch
as long as the log, in which every part is played once. In the first lap each key plays its own.
"""

import numpy as np
import polars as pl

from cachebench.support.arrays import Integers
from cachebench.traffic.models.fitted_log import FittedLog


class KeyAssignment:
    """Keys are numbers. The model's come first, then copies of them, then newcomers."""

    def __init__(self, log: FittedLog, random: np.random.Generator, *, whole: bool) -> None:
        """With `whole`, copies of a sample's keys stand for the keys that it left out."""
        self._log, self._random = log, random
        own = np.arange(len(log.counts))
        self.copies = (
            _copies(log, random) if whole and log.sample < 1 else np.ones(len(own), np.int64)
        )
        """How many keys play each part at once."""
        self.part = np.append(own, np.repeat(own, self.copies - 1))
        """The part in each seat. Key n, and the key that succeeds it, began in seat n."""
        self._extra_seats = len(own) + np.cumsum(self.copies - 1) - self.copies
        self.key = np.arange(len(self.part))
        """The key in each seat."""
        self._laps = self._newcomers = 0

    def seats(self, part: Integers, copy: Integers) -> Integers:
        return np.where(copy == 0, part, self._extra_seats[part] + copy)

    def begin_lap(self) -> None:
        """Keys trade parts with their like, and newcomers replace those of the shortest lives.

        Without the trade, a key with one request would come again exactly a lap later.
        """
        self._laps += 1
        if self._laps == 1:
            return
        log, seats = self._log, len(self.part)
        if self._laps == 2:
            octave = 0 if log.size is None else np.log2(log.size).astype(np.int64)
            self._kind = np.unique(log.counts * 64 + octave, return_inverse=True)[1][self.part]
            self._by_kind = np.argsort(self._kind, kind="stable")
            self._life, self._growth = (log.last - log.first)[self.part], _growth(log)
        shuffled = np.argsort(self._kind + self._random.random(seats) / 2)
        self.key[self._by_kind] = self.key[shuffled]
        due = min(round(seats * _newcomers(*self._growth, self._laps)) - self._newcomers, seats)
        if due > 0:
            self._newcomers += due
            self.key[np.argpartition(self._life + self._random.random(seats), due - 1)[:due]] += (
                seats
            )

    def original(self, key: Integers) -> Integers:
        """The model's key that each of `key` is, copies or succeeds."""
        return self.part[key % len(self.part)]


class Names:
    """Text for a twin's keys. A new one is named after its original, as in `/index.html~5071`."""

    def __init__(self, keys: pl.Series) -> None:
        self._keys, self._mark = keys, "~"
        self._are_ranks = keys.equals(pl.int_range(1, len(keys) + 1, eager=True).cast(pl.String))
        while keys.str.contains(self._mark, literal=True).any():
            self._mark += "~"

    def of(self, key: Integers, original: Integers) -> pl.Series:
        names, is_own = self._keys.gather(original), key < len(self._keys)
        if is_own.all():
            return names
        numbers = pl.Series("key", key + 1).cast(pl.String)
        others = numbers if self._are_ranks else names + self._mark + numbers
        return names.zip_with(pl.Series(is_own), others)


def _copies(log: FittedLog, random: np.random.Generator) -> Integers:
    """The keys' weights, rounded so that the errors of keys with like counts cancel."""
    order = np.argsort(log.counts, kind="stable")
    reached = np.floor(np.cumsum(log.weights[order]) + random.random())
    copies = np.empty(len(order), np.int64)
    copies[order] = np.maximum(np.diff(reached, prepend=0), 1)
    return copies


def _growth(log: FittedLog) -> tuple[float, float]:
    """The share of the keys that doubling half the log adds, and its ratio to the doubling before.

    Both are measured from each end of the log, and averaged.
    """
    from_an_end = np.append(log.first, log.requests - 1 - log.last)
    quarter, half = (float(np.mean(from_an_end < log.requests / parts)) for parts in (4, 2))
    return 1 - half, min((1 - half) / max(half - quarter, 1e-9), 2.0)


def _newcomers(added: float, ratio: float, laps: int) -> float:
    """The keys that so many laps add to the first, as a share of its own: Heaps's law."""
    doublings = float(np.log2(laps))
    if abs(ratio - 1) < 1e-6:
        return added * doublings
    return float(added * ratio * (ratio**doublings - 1) / (ratio - 1))
