"""What a model remembers of the log that it was fitted to.

Rates and a family of gaps say how traffic behaves in the long run. They do not say how the log was
read, how large its items are, or when each key came and went, and a twin needs all of that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel, leading_zeros, prefetch_row
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.trace import Trace, kept_share, logged_requests
from cachebench.traffic.models.halves import blank_halves, count_age

STRIDE = 32
"""The most gaps from one of a key's landmarks to the next."""

_CLOCK_STEPS = 1024
_LOOKAHEAD = 16
_WEIGHING_ROUNDS = 60
_GAP_BINS = 54
_MOST_REQUESTS = 2**53


@dataclass(frozen=True, eq=False)
class FittedLog:
    """A place in the log is a *position*: how many of the whole log's requests come before it."""

    requests: int
    """Those of the whole log, even if only a sample of its keys was read."""
    sample: float
    """The share of the log's keys that the model holds."""
    clock: Floats | None
    """Seconds since the start, at evenly spaced positions from the first to the last, if timed."""
    counts: Integers
    """Each key's requests."""
    landmarks: Integers
    """Key by key, the positions of its first request, every `STRIDE`th after, and its last."""
    gaps: Integers
    """How many gaps, in positions, lie in each octave: 1, 2 to 3, 4 to 7 and so on."""
    size: Integers | None = None
    tick: float | None = None
    """Its `Trace.tick`, or 1 without a clock. Older files do not say."""
    halves: Integers | None = None
    """See `blank_halves`. Older files have none."""

    def __post_init__(self) -> None:
        for name in ("counts", "landmarks", "gaps", "size", "halves"):
            if (column := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(column, np.int64))
        if self.clock is not None:
            object.__setattr__(self, "clock", frozen(self.clock, np.float64))
        if not (self._has_sound_keys() and self._has_sound_clock() and 0 < self.sample <= 1):
            raise InputError(
                "the model's record of its log is damaged. Make it again with `cachebench fit`."
            )

    @classmethod
    def of(cls, trace: Trace) -> FittedLog:
        ends = np.cumsum(_landmarks_for(trace.counts))
        landmarks = np.empty(ends[-1], np.int64)
        state = np.zeros((trace.items, 4), np.int64)
        state[1:, 0] = ends[:-1]
        gaps = np.zeros(_GAP_BINS, np.int64)
        position = np.empty(0) if trace.sample is None else trace.sample.position
        requests, clock, halves = logged_requests(trace), None, blank_halves()
        _mark(trace.item, frozen(position, np.int64), state, landmarks, gaps, halves, requests // 2)
        halves = halves[..., : np.flatnonzero(halves.any(axis=(0, 1)))[-1] + 1]
        if trace.has_clock:
            steps = np.linspace(0, requests - 1, min(requests, _CLOCK_STEPS + 1))
            if trace.sample is not None:
                steps = np.interp(steps, trace.sample.position, np.arange(trace.requests))
            clock = _between(trace.spread_time, steps) - trace.time[0]
        tick = trace.tick if trace.has_clock else 1
        keys = trace.counts, landmarks, gaps, trace.size
        return cls(requests, kept_share(trace), clock, *keys, tick, halves)

    @classmethod
    def from_file(cls, header: dict[str, Any], table: pl.DataFrame) -> FittedLog:
        """The reverse of `header` and `columns`."""
        if header["stride"] != STRIDE or any(column.has_nulls() for column in table):
            raise ValueError("not the columns that were written")
        counts, size = (table.get_column(name, default=None) for name in ("requests", "size"))
        landmarks = table["landmarks"].cast(pl.List(pl.Int64))
        lengths = landmarks.list.len().to_numpy()
        if counts is None or (lengths != _landmarks_for(counts.to_numpy())).any():
            raise ValueError("the counts and the landmarks disagree")
        return cls(
            int(header["requests"]),
            float(header["sample"]),
            header["clock"],
            counts.to_numpy(),
            landmarks.explode().fill_null(-1).to_numpy(),
            header["gaps"],
            None if size is None else size.to_numpy(),
            None if header.get("tick") is None else float(header["tick"]),
            header.get("halves"),
        )

    def header(self) -> dict[str, Any]:
        """What a model file holds in its metadata."""
        clock = None if self.clock is None else self.clock.tolist()
        read: dict[str, Any] = {"requests": self.requests, "sample": self.sample, "clock": clock}
        read |= {"tick": self.tick, "halves": None if self.halves is None else self.halves.tolist()}
        return read | {"stride": STRIDE, "gaps": self.gaps.tolist()}

    def columns(self) -> pl.DataFrame:
        """What a model file holds for each key."""
        marks = pl.DataFrame({"key": self.owner, "landmarks": self.landmarks}).set_sorted("key")
        by_key = marks.group_by("key", maintain_order=True).agg("landmarks")["landmarks"]
        sizes = {} if self.size is None else {"size": self.size}
        return pl.DataFrame({"requests": self.counts, **sizes, "landmarks": by_key})

    @cached_property
    def starts(self) -> Integers:
        """Where each key's landmarks begin, and where the last key's end."""
        return np.append(0, np.cumsum(_landmarks_for(self.counts)))

    @cached_property
    def weights(self) -> Floats:
        """How many of the whole log's keys each one stands for.

        A sample has too many requests or too few, by the luck of its hottest keys. So the weights
        move from one over the sampling rate, until the requests add up. Each moves by the cube of
        its count: very hot keys nearly always hit, so the misses stay much as they were.
        """
        weights, counts = np.full(len(self.counts), 1 / self.sample), self.counts.astype(float)
        for _ in range(_WEIGHING_ROUNDS if self.sample < 1 else 0):
            lacking = self.requests - weights @ counts
            movable = counts**3 * ((weights > 1) | (lacking > 0))
            weights = np.maximum(weights + lacking * movable / max(movable @ counts, 1), 1)
        return weights

    @property
    def owner(self) -> Items:
        """The key of each landmark."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), np.diff(self.starts))

    @property
    def first(self) -> Integers:
        return self.landmarks[self.starts[:-1]]

    @property
    def last(self) -> Integers:
        return self.landmarks[self.starts[1:] - 1]

    def reordered(self, order: Integers) -> FittedLog:
        """The same log, with the key `order[i]` in row i."""
        marks = np.diff(self.starts)[order]
        moved = np.repeat(self.starts[order] - (np.cumsum(marks) - marks), marks)
        return replace(
            self,
            counts=self.counts[order],
            landmarks=self.landmarks[moved + np.arange(len(moved))],
            size=None if self.size is None else self.size[order],
        )

    def _has_sound_keys(self) -> bool:
        counts, marks, size = self.counts, self.landmarks, self.size
        if counts.ndim != 1 or len(counts) == 0 or counts.min() < 1:
            return False
        if not counts.sum(dtype=np.float64) <= self.requests <= _MOST_REQUESTS:
            return False
        if marks.shape != (self.starts[-1],) or marks.min() < 0 or marks.max() >= self.requests:
            return False
        rising = np.diff(marks) > 0
        rising[self.starts[1:-1] - 1] = True
        whole = self.sample < 1 or counts.sum() == self.requests
        sized = size is None or (size.shape == counts.shape and size.min() >= 1)
        spaced = self.gaps.shape == (_GAP_BINS,) and self.gaps.min() >= 0
        if (halves := self.halves) is not None:
            spaced &= (
                halves.ndim == 3 and halves.shape[:2] == (2, 2) and halves.sum() == counts.sum()
            )
        return bool(rising.all() and whole and sized and spaced)

    def _has_sound_clock(self) -> bool:
        clock = self.clock
        if not 0 <= (self.tick or 0) < np.inf:
            return False
        if clock is None:
            return True
        is_filled = clock.ndim == 1 and len(clock) > 0 and np.isfinite(clock).all()
        return bool(is_filled and (np.diff(clock) >= 0).all())


def _landmarks_for(counts: Integers) -> Integers:
    return (counts + STRIDE - 2) // STRIDE + 1


def _between(time: Floats, steps: Floats) -> Floats:
    """`time` at fractional indices, without an array of all the indices."""
    left = steps.astype(np.int64)
    right = np.minimum(left + 1, len(time) - 1)
    return np.maximum.accumulate(time[left] + (steps - left) * (time[right] - time[left]))


@kernel
def _mark(
    item: Items,
    position: Integers,
    state: Integers,
    landmarks: Integers,
    gaps: Integers,
    halves: Integers,
    middle: int,
) -> None:
    """A row of `state` has where a key's landmarks begin, its count, and its last position."""
    for now in range(len(item)):
        prefetch_row(state, item[min(now + 2 * _LOOKAHEAD, len(item) - 1)])
        soon = state[item[min(now + _LOOKAHEAD, len(item) - 1)]]
        prefetch_row(landmarks, soon[0] + soon[1] // STRIDE)
        own = state[item[now]]
        here = position[now] if len(position) else now
        gaps[63 - leading_zeros(max(here - own[2], 1))] += own[1] > 0
        count_age(halves, middle, own[2] if own[1] else -1, here)
        # Each request overwrites the next landmark, so the last to do so is the one that stays.
        landmarks[own[0] + (own[1] + STRIDE - 1) // STRIDE] = here
        own[1], own[2] = own[1] + 1, here
