"""Timers that a person can deploy: an idle time for each of a few patterns of keys."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from cachebench.analysis.timers.choosing import IdleRule, choose_rules
from cachebench.analysis.timers.uses import Uses
from cachebench.support import progress
from cachebench.support.arrays import Floats, Items
from cachebench.support.errors import InputError
from cachebench.support.result import Result
from cachebench.support.text import printable
from cachebench.theory.demand import CacheSize
from cachebench.trace import Trace
from cachebench.trace.events import Operation
from cachebench.trace.fills import without_fills
from cachebench.trace.patterns import match_patterns

_MOST_EXCESS = 1.25  # Held-out memory over the capacity, beyond which it is worth a warning.


@dataclass(frozen=True)
class HeldOutRules:
    """What rules set on the first half of a log achieve on its second."""

    requests: int
    miss_ratio: float
    mean_occupancy: float
    peak_occupancy: int
    single_idle: float | None
    """The one idle time for all keys with the same mean occupancy there. None for no limit."""
    single_idle_miss_ratio: float


@dataclass(frozen=True, eq=False, repr=False)
class TimerRules(Result):
    """A key is dropped once it has been idle for the time of the first pattern that it matches."""

    view = "timers_by_key"
    trace: Trace
    capacity: int
    in_bytes: bool
    table: pl.DataFrame
    """`pattern` and `idle`; then `keys`, `requests`, `misses` and `mean_occupancy` on the log."""
    held_out: HeldOutRules | None
    warnings: tuple[str, ...]

    def to_polars(self) -> pl.DataFrame:
        """The rules file: `pattern`, and `idle` in seconds. 0 is never, and infinity is always."""
        return self.table.select("pattern", "idle")

    def _json_fields(self) -> dict[str, Any]:
        idle = pl.col("idle")
        action = idle.replace_strict({0.0: "never", np.inf: "always"}, default="keep")
        rules = self.table.with_columns(idle.replace(np.inf, None), action=action)
        return {
            "trace": self.trace.summary(),
            "capacity": self.capacity,
            "unit": "bytes" if self.in_bytes else "items",
            "rules": rules.to_dicts(),
            "held_out": self.held_out and asdict(self.held_out),
        }


def rules_on(trace: Trace, cache_size: CacheSize) -> TimerRules:
    """The rules that fill the cache on all of `trace`, and a test on its second half."""
    if not trace.has_clock:
        raise InputError(
            "idle times are in seconds, and this trace has no clock. Name one with --time-col."
        )
    logged, trace, in_bytes = trace, without_fills(trace), cache_size.unit == "bytes"
    with progress.task("Choosing rules"):
        uses = Uses.of(trace, in_bytes)
        table = _tabulate(trace, uses, choose_rules(trace, uses, cache_size.amount))
        test = _hold_out(trace, uses, cache_size)
    warnings = (*trace.source.warnings, *_warnings(trace, cache_size, test))
    warnings += _own_data_warnings(trace, table)
    return TimerRules(logged, int(cache_size.amount), in_bytes, table, test, warnings)


def _apply(rules: list[IdleRule], uses: Uses) -> tuple[Items, Floats]:
    """Each key's rule, and each use's idle time."""
    rule = match_patterns(uses.keys, [pattern for pattern, _ in rules])
    return rule, np.array([idle for _, idle in rules])[rule[uses.item]]


def _tabulate(trace: Trace, uses: Uses, rules: list[IdleRule]) -> pl.DataFrame:
    rule, idle = _apply(rules, uses)
    requests = np.bincount(rule[trace.item], minlength=len(rules))
    hits = np.bincount(rule[uses.item[uses.hits(idle)]], minlength=len(rules))
    memory = np.bincount(rule[uses.item], uses.memory(idle, -np.inf), len(rules))
    return pl.DataFrame(
        rules, {"pattern": pl.String, "idle": pl.Float64}, orient="row"
    ).with_columns(
        keys=np.bincount(rule, minlength=len(rules)),
        requests=requests,
        misses=requests - hits,
        mean_occupancy=memory / trace.duration,
    )


def _hold_out(trace: Trace, uses: Uses, cache_size: CacheSize) -> HeldOutRules | None:
    """None if either half spans no time."""
    half = trace.requests // 2
    early, since, end = trace.head(half), float(trace.time[half]), float(trace.time[-1])
    if early.duration == 0 or since == end:
        return None
    rules = choose_rules(early, Uses.of(early, cache_size.unit == "bytes"), cache_size.amount)
    idle, requests = _apply(rules, uses)[1], trace.requests - half
    memory = float(uses.memory(idle, since).sum())
    single = uses.idle_for(memory, since)
    return HeldOutRules(
        requests,
        1 - int(uses.hits(idle, half).sum()) / requests,
        memory / (end - since),
        round(uses.peak(idle, since)),
        single if single < np.inf else None,
        1 - int(uses.hits(single, half).sum()) / requests,
    )


def _warnings(trace: Trace, cache_size: CacheSize, test: HeldOutRules | None) -> list[str]:
    warnings = []
    if test and test.mean_occupancy > _MOST_EXCESS * cache_size.amount:
        warnings.append(
            f"rules from the first half held {test.mean_occupancy / cache_size.amount:.2g} times "
            "the capacity on the second, so these may overfill too. Keep the cache's size limit."
        )
    lives = (part.ttl for part in (trace.details, trace.changes) if part is not None)
    if any(ttl is not None and np.isfinite(ttl).any() for ttl in lives):
        warnings.append(
            "the figures take the idle times to replace the log's times to live. A key that must "
            "stay fresh has to keep its own: `replay --timers` counts both."
        )
    return warnings


def _own_data_warnings(trace: Trace, table: pl.DataFrame) -> tuple[str, ...]:
    """A key that is written with no time to live, and not after a miss, may have no other copy."""
    if (changes := trace.changes) is None:
        return ()
    is_write = changes.operation == Operation.WRITE
    expiring = changes.item[:0] if changes.ttl is None else changes.item[np.isfinite(changes.ttl)]
    keys = pl.concat([trace.keys, changes.other_keys])
    lasting = keys.gather(np.setdiff1d(changes.item[is_write], expiring))
    matched = np.unique(match_patterns(lasting, table["pattern"].to_list()))
    dropping = table[matched].filter(pl.col("idle").is_finite())["pattern"].to_list()
    if not dropping:
        return ()
    named = ", ".join(map(printable, dropping))
    return (
        f"the application writes keys of {named} with no time to live, and not "
        "after a miss. Unless it can rebuild them, give them no idle time: it would delete them.",
    )
