"""Groups of the requests that share one cache: by a pattern of the key, or by a column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cachebench.simulator.policy import Cause, Outcome
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError
from cachebench.support.spilling import pieces
from cachebench.trace import Trace
from cachebench.trace.events import Status
from cachebench.trace.patterns import find_patterns, match_patterns

KEY = "key"
OTHERS = "*"
"""The group of all that no other takes."""

_MOST_VALUES = 1000


@dataclass(frozen=True)
class Group:
    """A group's part in one result, or a node's. None stands for a figure that is not counted."""

    name: str
    requests: int
    misses: int
    misses_by_cause: dict[str, int]
    mean_occupancy: float | None = None
    """In the capacity's unit."""
    eviction_age: float | None = None
    """The mean seconds from an item's entry to its eviction."""
    logged_hit_ratio: float | None = None
    missed_bytes: int | None = None
    peak_occupancy: int | None = None

    @property
    def miss_ratio(self) -> float | None:
        return self.misses / self.requests if self.requests else None

    def row(self, label: str = "group") -> dict[str, Any]:
        """The fields in JSON, where its name is under `label`."""
        return {
            label: self.name,
            "requests": self.requests,
            "misses": self.misses,
            "miss_ratio": self.miss_ratio,
            "misses_by_cause": self.misses_by_cause,
            "missed_bytes": self.missed_bytes,
            "mean_occupancy": self.mean_occupancy,
            "peak_occupancy": self.peak_occupancy,
            "eviction_age": self.eviction_age,
            "logged_hit_ratio": self.logged_hit_ratio,
        }


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which group each request of a trace is in."""

    trace: Trace
    by: str
    """`key`, or the column's name."""
    names: tuple[str, ...]
    """Patterns are in the order in which they are tried, and values by their requests."""
    codes: Items
    """The place in `names` of each request; or, by key, of each item and each unrequested key."""

    @classmethod
    def by_key(cls, trace: Trace, patterns: list[str] | None = None) -> Grouping:
        """By `patterns`, or else by those that the keys show."""
        keys, counts = trace.keys, trace.counts
        if trace.changes is not None:  # Keys that are only written take memory too.
            keys = pl.concat([keys, trace.changes.other_keys])
            counts = np.pad(counts, (0, len(keys) - trace.items))
        if trace.details.response is not None and keys.str.contains("#", literal=True).any():
            keys = keys.str.replace(r"#\d+$", "")  # A server's model numbers a URL's variants so.
        patterns = find_patterns(keys, counts) if patterns is None else patterns
        codes = match_patterns(keys, patterns)
        has_others = bool((codes == len(patterns)).any())
        return cls(trace, KEY, (*patterns, *[OTHERS] * has_others), codes)

    @classmethod
    def by_attribute(cls, trace: Trace, name: str) -> Grouping:
        """Each of the 1,000 most requested values is a group."""
        attribute = trace.details.attributes[name]
        requests = np.bincount(attribute.codes, minlength=len(attribute.values))
        kept = np.argsort(-requests, kind="stable")[: min(np.count_nonzero(requests), _MOST_VALUES)]
        place = np.full(len(requests), len(kept), np.int32)
        place[kept] = np.arange(len(kept))
        has_unrequested = trace.changes is not None and len(trace.changes.other_keys) > 0
        has_others = has_unrequested or len(kept) < int(np.count_nonzero(requests))
        names = (*attribute.values.gather(kept), *[OTHERS] * has_others)
        return cls(trace, name, names, place[attribute.codes])

    def of(self, requests: slice | Integers) -> Items:
        """The group of each of these requests."""
        return self.codes[self.trace.item[requests] if self.by == KEY else requests]

    def count(self, first: int = 0, chosen: Flags | None = None) -> Integers:
        """Each group's requests from `first` on; or only those that are `chosen`."""
        if self.by == KEY and chosen is None:
            trace = self.trace
            scored = trace.counts - np.bincount(trace.item[:first], minlength=trace.items)
            return np.bincount(self.codes[: trace.items], scored, len(self.names)).astype(np.int64)
        counts = np.zeros(len(self.names), np.int64)
        for piece in self._pieces(first):
            groups = self.of(piece)
            counts += np.bincount(
                groups if chosen is None else groups[chosen[piece]], None, len(counts)
            )
        return counts

    def logged_hit_ratios(self, first: int = 0) -> list[float | None]:
        """Over each group's requests that passed a cache, by the log."""
        status = self.trace.details.status
        if status is None:
            return [None] * len(self.names)
        hits = self.count(first, status == Status.HIT).tolist()
        known = self.count(first, status != Status.UNKNOWN).tolist()
        return [hit / of if of else None for hit, of in zip(hits, known, strict=True)]

    def misses(self, outcome: Outcome, first: int) -> tuple[Integers, Integers | None]:
        """From request `first` on: the misses by group and `Cause`, and each group's bytes."""
        trace, groups = self.trace, len(self.names)
        counts, missed_bytes = np.zeros(groups * len(Cause), np.int64), np.zeros(groups)
        newest = int(trace.item[:first].max(initial=-1))
        for piece in self._pieces(first):
            missed = piece.start + np.flatnonzero(~outcome.hits[piece])
            group, item = self.of(missed), trace.item[missed]
            if outcome.causes is None:  # Items are numbered by first request, which misses.
                highest = np.maximum.accumulate(np.r_[newest, item])
                cause, newest = (
                    np.where(item > highest[:-1], Cause.FIRST, Cause.EVICTED),
                    highest[-1],
                )
            else:
                cause = outcome.causes[missed]
            counts += np.bincount(group * len(Cause) + cause, None, len(counts))
            if trace.size is not None:
                missed_bytes += np.bincount(group, trace.size[item], groups)
        sized = None if trace.size is None else missed_bytes.clip(max=2**62).astype(np.int64)
        return counts.reshape(groups, len(Cause)), sized

    def _pieces(self, first: int) -> list[slice]:
        parts = pieces(self.trace.requests - first)
        return [slice(first + piece.start, first + piece.stop) for piece in parts]


def summing_to(totals: dict[str, int], groups: Sequence[Group]) -> tuple[Group, ...]:
    """`groups`, whose misses were rounded, with those of each cause summing to its total."""
    causes = {}
    for cause, total in totals.items():
        counts = np.array([group.misses_by_cause[cause] for group in groups], np.float64)
        weights = np.cumsum(counts if counts.any() else [group.requests for group in groups])
        causes[cause] = np.diff(np.rint(weights * total / weights[-1]), prepend=0).astype(int)
    rows = (
        dict(zip(causes, map(int, row), strict=True)) for row in zip(*causes.values(), strict=True)
    )
    return tuple(
        replace(group, misses=sum(row.values()), misses_by_cause=row)
        for group, row in zip(groups, rows, strict=True)
    )


def columns_for(by: str | None) -> tuple[str, ...]:
    """The attributes to read, so that `group_requests` can follow."""
    return () if by is None or by.partition("=")[0] == KEY else (by,)


def group_requests(trace: Trace, by: str | None) -> Grouping | None:
    """`by` is `key`, `key=PATTERN,...` or a column."""
    if by is None:
        return None
    if trace.sample is not None:
        raise OptionError(
            "--by cannot be combined with --sample, since a few busy keys decide a group's "
            "figures. To read less, use --limit."
        )
    if not columns_for(by):
        patterns = list(
            dict.fromkeys(filter(None, map(str.strip, by.partition("=")[2].split(","))))
        )
        return Grouping.by_key(trace, patterns or None)
    if by not in trace.details.attributes:
        remedy = (
            "`cachebench inspect` lists the columns"
            if trace.source.files
            else "A trace that is already read has only those that read_trace was told to keep"
        )
        raise OptionError(f"--by {by}: there is no such column. {remedy}. Or give --by key.")
    return Grouping.by_attribute(trace, by)
