"""What a trace holds, before any cache is replayed on it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import polars as pl

from cachebench.analysis.groups import columns_for, group_requests
from cachebench.analysis.history import History, Step, find_step, logged_history
from cachebench.analysis.inspection.grouped import describe_groups
from cachebench.analysis.inspection.popularity import Popularity, ZipfFit, fit_zipf
from cachebench.analysis.parameters import ParameterCost, parameter_costs
from cachebench.io.readers import TraceLike, as_trace
from cachebench.support.arrays import Flags, Integers
from cachebench.support.result import Result
from cachebench.support.units import require_count
from cachebench.trace import Trace, cold_items, kept_share, logged_requests
from cachebench.trace.events import Status

_COVERED_PERCENTS = (50, 80, 90, 99, 100)
_LOOSE_ZIPF_ERROR = 1.5
_TIMES_EXAMINED = 100_000


@dataclass(frozen=True)
class WorkingSet:
    """The fewest items that receive `share` of the requests."""

    share: float
    items: int
    bytes: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Result):
    """The figures of a whole log. From a sample, all but `requests` are estimates."""

    view: ClassVar[str] = "inspect"

    trace: Trace
    requests: int
    items: int
    items_seen_once: int
    miss_floor: float
    """The share of requests that are the first that a cache hears of their item, and so miss."""
    byte_miss_floor: float | None
    working_sets: tuple[WorkingSet, ...]
    popularity: Popularity
    zipf: ZipfFit | None
    hottest: pl.DataFrame
    most_missed: pl.DataFrame | None
    """By the log's own cache status; None if it has none."""
    warnings: tuple[str, ...]
    grouped_by: str | None = None
    groups: pl.DataFrame | None = None

    @cached_property
    def parameters(self) -> list[ParameterCost]:
        """Empty for a sample, which holds too few of the URLs that are alike."""
        return [] if self.trace.sample else parameter_costs(self.trace)

    @cached_property
    def history(self) -> History | None:
        return logged_history(self.trace)

    @cached_property
    def step(self) -> Step | None:
        """A clear change in the logged hit ratio."""
        return find_step(self.trace, self.history) if self.history else None

    @property
    def rate(self) -> float | None:
        """Requests a second."""
        timed = self.trace.has_clock and self.trace.duration > 0
        return self.requests / self.trace.duration if timed else None

    @property
    def follows_zipf(self) -> bool:
        return self.zipf is not None and self.zipf.error < _LOOSE_ZIPF_ERROR

    def to_polars(self) -> pl.DataFrame:
        """One row a key, most requested first."""
        return _ranked(self.trace, self.requests, self.trace.items)

    def saved_table(self) -> pl.DataFrame:
        return self.to_polars() if self.groups is None else self.groups

    def _json_fields(self) -> dict[str, Any]:
        return {
            "trace": self.trace.summary(),
            "source": describe_source(self.trace),
            "statistics": {
                "estimated": self.trace.sample is not None,
                "requests": self.requests,
                "items": self.items,
                "bytes": self.working_sets[-1].bytes,
                "rate": self.rate,
                "items_seen_once": self.items_seen_once,
                "miss_floor": self.miss_floor,
                "byte_miss_floor": self.byte_miss_floor,
                "zipf": self.zipf and self.zipf.exponent,
                "zipf_error": self.zipf and self.zipf.error,
                "working_sets": [asdict(working) for working in self.working_sets],
            },
            "hottest": self.hottest.to_dicts(),
            "most_missed": None if self.most_missed is None else self.most_missed.to_dicts(),
            "groups": None if self.groups is None else self.groups.to_dicts(),
            "parameters": [asdict(cost) | {"names": list(cost.names)} for cost in self.parameters],
            "logged_hit_ratios": self.history and self._windows(self.history),
            "step": self.step
            and {"time": self._since_start(self.step.request)} | asdict(self.step),
        }

    def _windows(self, history: History) -> list[dict[str, float | None]]:
        return [
            {"start": self._since_start(edge), "hit_ratio": None if np.isnan(ratio) else ratio}
            for edge, ratio in zip(history.edges[:-1], history.hit_ratios.tolist(), strict=True)
        ]

    def _since_start(self, request: int) -> float:
        return float(self.trace.time[request] - self.trace.time[0])


def inspect_trace(
    trace: TraceLike, *, top: int | str = 10, by: str | None = None, **reading: Any
) -> Inspection:
    """Describe a trace: its size, span, popularity, working set, and the floor on misses.

    `top` is how many of the hottest keys to list, and of those that the log says missed most.
    `by` groups the requests: `"key"`, patterns as in `"key=/api/*,/img/*"`, or a column's name.
    `reading` holds options of `read_trace`, such as `key_col`.
    """
    rows = require_count(top, "--top")
    trace = as_trace(trace, columns_for(by), **reading)
    grouping = group_requests(trace, by)
    sample = trace.sample
    requests, kept = logged_requests(trace), kept_share(trace)
    popularity = Popularity.of(trace.counts)
    items = min(round(trace.items / kept), requests)
    is_cold = cold_items(trace)
    byte_miss_floor = None
    if trace.size is not None and not sample:  # A few hot keys rule the bytes requested.
        sizes = trace.size.astype(np.float64)
        byte_miss_floor = float(sizes[is_cold].sum() / (sizes * trace.counts).sum())
    return Inspection(
        trace=trace,
        requests=requests,
        items=items,
        items_seen_once=round(items * (1 - popularity.items_with(2) / trace.items)),
        miss_floor=items * float(is_cold.mean()) / requests,
        byte_miss_floor=byte_miss_floor,
        working_sets=_working_sets(trace, requests, kept, items),
        popularity=popularity,
        zipf=fit_zipf(popularity, sampled=sample is not None),
        hottest=_ranked(trace, requests, rows),
        most_missed=_most_missed(trace, rows),
        warnings=trace.source.warnings,
        grouped_by=grouping.by if grouping else None,
        groups=describe_groups(grouping) if grouping else None,
    )


def describe_source(trace: Trace) -> dict[str, Any]:
    """What was read and how it was understood: the `source` object of the JSON output."""
    source = trace.source
    return {
        "files": list(source.files),
        "format": source.format,
        "wrappers": list(source.wrappers),
        "columns": dict(source.columns),
        "offers_cost": source.offers_cost,
        "time_unit": source.time_unit,
        "time_resolution": time_resolution(trace),
        "start": trace.origin + float(trace.time[0]) if trace.has_clock else None,
        "skipped": [asdict(rows) for rows in source.skipped],
    }


def time_resolution(trace: Trace) -> float | None:
    """The coarsest of 1 s, 0.1 s, … 1 ns that the times are multiples of, if any."""
    if not trace.has_clock:
        return None
    times = trace.time[:: trace.requests // _TIMES_EXAMINED + 1]
    rounding = 2 * np.spacing(np.maximum(np.abs(times), 1))
    for digits in range(10):
        if (np.abs(times - times.round(digits)) <= rounding).all():
            return float(f"1e-{digits}")
    return None


def _largest(counts: Integers, rows: int) -> Integers:
    """The `rows` items with the most. Ties go to the one that was requested first."""
    least = np.partition(counts, -rows)[-rows] if rows < len(counts) else 0
    contenders = np.flatnonzero(counts >= max(least, 1))
    return contenders[np.argsort(-counts[contenders], kind="stable")[:rows]]


def _most_missed(trace: Trace, rows: int) -> pl.DataFrame | None:
    status = trace.details.status
    if status is None or trace.logged_hit_ratio is None:
        return None

    def count(is_counted: Flags) -> Integers:
        return np.bincount(trace.item[is_counted], minlength=trace.items)

    misses = count(status > Status.HIT)
    top = _largest(misses, rows)
    return pl.DataFrame(
        {
            "key": trace.keys.gather(top),
            "misses": misses[top],
            "requests": trace.counts[top],
            "expired": count(status == Status.EXPIRED)[top],
            "uncacheable": count(status == Status.UNCACHEABLE)[top],
        }
    )


def _ranked(trace: Trace, requests: int, rows: int) -> pl.DataFrame:
    """The `rows` most requested keys."""
    counts = trace.counts
    top = _largest(counts, rows)
    return pl.DataFrame(
        {
            "rank": np.arange(1, len(top) + 1),
            "key": trace.keys.gather(top),
            "requests": counts[top],
            "share": counts[top] / requests,
            "size": None if trace.size is None else trace.size[top],
        },
        schema_overrides={"size": pl.Int64},
    )


def _working_sets(trace: Trace, requests: int, kept: float, items: int) -> tuple[WorkingSet, ...]:
    """Found by leaving out the coldest items, which a sample represents better than the hottest."""
    coldest_first = np.argsort(trace.counts, kind="stable")
    left_out = np.cumsum(trace.counts[coldest_first])
    sets = []
    for percent in _COVERED_PERCENTS:
        spare = requests * (100 - percent) // 100 * kept
        needed = coldest_first[np.searchsorted(left_out, spare, side="right") :]
        if len(needed):
            scale = items / trace.items
            size = None if trace.size is None else trace.size[needed].sum(dtype=np.float64)
            in_bytes = None if size is None else round(float(size) * scale)
            sets.append(WorkingSet(percent / 100, round(len(needed) * scale), in_bytes))
    return tuple(sets)
