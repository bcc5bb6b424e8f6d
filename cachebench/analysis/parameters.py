"""Which query parameters split URLs that are otherwise equal, and what that costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cachebench.simulator.structures.reuse import first_requests
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Status
from cachebench.trace.keys import key_texts
from cachebench.trace.rekeying import (
    TRACKING_PARAMS,
    is_tracking,
    with_sorted_params,
    without_params,
)

_MOST_PARAMETERS = 30
_KEYS_EXAMINED = 2000
_HITS_IF_IGNORED = 0.3  # Fewer may be items that the cache held before the log began.


@dataclass(frozen=True)
class ParameterCost:
    """What it costs to keep some parameters in the key, or else their order."""

    names: tuple[str, ...]
    """Empty for the order."""
    is_tracking: bool
    requests: int
    """Those whose keys it bears on."""
    misses: int
    """First requests for a URL that would otherwise equal an earlier one. No cache hits them."""
    other_sizes: int | None
    """How many of those have another size than the earlier URL, which suggests other content."""
    logged_hits: int | None
    """How many of those hit all the same, by the log."""

    @property
    def is_ignored(self) -> bool:
        """Whether the log shows that the cache's own key already does without it."""
        return self.logged_hits is not None and self.logged_hits > _HITS_IF_IGNORED * self.misses


def parameter_costs(trace: Trace) -> list[ParameterCost]:
    """Of the commonest parameters, of those for tracking together, and of their order.

    The dearest is first, and those that cost nothing are left out.
    """
    names = _parameter_names(trace.keys)
    if not names:
        return []
    asked: list[tuple[str, ...]] = [(name,) for name in names[:_MOST_PARAMETERS] if "*" not in name]
    if len(tracking := _tracking_patterns(names)) > 1 or any("*" in each for each in tracking):
        asked.append(tracking)
    costs = [_cost(trace, each, partial(without_params, patterns=each)) for each in asked]
    costs.append(_cost(trace, (), with_sorted_params))
    return sorted((cost for cost in costs if cost.misses), key=lambda cost: -cost.misses)


def tracked_keys(trace: Trace) -> float:
    """About how many keys have a tracking parameter. It is quick, however long the trace."""
    keys = key_texts(trace, slice(None, None, trace.items // _KEYS_EXAMINED + 1))
    queries = (key.partition("?")[2] for key in keys if "?" in key)
    tracked = sum(any(map(is_tracking, query.split("&"))) for query in queries)
    return tracked / len(keys) * trace.items


def tracking_cost(trace: Trace, first: int = 0) -> ParameterCost | None:
    """That of all the tracking parameters, from request `first` on. None if there are none."""
    starts = [f"{mark}{pattern.rstrip('*')}" for pattern in TRACKING_PARAMS for mark in "?&"]
    patterns = _tracking_patterns(
        _parameter_names(trace.keys.filter(trace.keys.str.contains_any(starts)))
    )
    if not patterns:
        return None
    return _cost(trace, patterns, partial(without_params, patterns=patterns), first)


def _parameter_names(keys: pl.Series) -> list[str]:
    """Those in the most keys first."""
    queries = keys.filter(keys.str.contains("?", literal=True)).str.splitn("?", 2).struct[1]
    found = ("&" + queries).str.extract_all("&[^&=]+").explode().drop_nulls().str.slice(1)
    counts = found.alias("name").value_counts().sort("count", "name", descending=[True, False])
    return list(counts["name"])


def _tracking_patterns(names: list[str]) -> tuple[str, ...]:
    tracked = [name for name in names if is_tracking(name)]

    def pattern_of(name: str) -> str:
        wide = (p for p in TRACKING_PARAMS if p.endswith("*") and name.startswith(p[:-1]))
        return next(wide, name)

    return tuple(dict.fromkeys(map(pattern_of, tracked)))


def _cost(
    trace: Trace, names: tuple[str, ...], rename: Callable[[pl.Series], pl.Series], first: int = 0
) -> ParameterCost:
    keys = trace.keys
    if len(names) == 1 and "*" not in names[0]:  # Only the keys that have it need be taken apart.
        places = keys.str.contains(names[0], literal=True).arg_true()
    else:
        places = keys.str.contains("?", literal=True).arg_true()
    changed = pl.DataFrame({"item": places, "key": rename(keys.gather(places))})
    changed = changed.filter(changed["key"] != keys.gather(places))
    plain = pl.DataFrame({"key": keys}).with_row_index("item")
    plain = plain.join(changed, "key", "semi").join(changed, "item", "anti")
    merged = pl.concat([changed, plain]).with_columns(earliest=pl.col("item").min().over("key"))
    known = int(trace.item[:first].max(initial=-1))
    later = merged.filter(pl.col("item") != pl.col("earliest"), pl.col("item") > known)
    other_sizes = None
    if trace.size is not None:
        own, earliest = (trace.size[later[name].to_numpy()] for name in ("item", "earliest"))
        other_sizes = int(np.count_nonzero(own != earliest))
    logged_hits = None
    if (status := trace.details.status) is not None and trace.logged_hit_ratio is not None:
        firsts = first_requests(trace)[later["item"].to_numpy()]
        logged_hits = int(np.count_nonzero(status[firsts] == Status.HIT))
    return ParameterCost(
        names,
        bool(names) and all(map(is_tracking, names)),
        int(trace.counts[changed["item"].to_numpy()].sum()),
        len(later),
        other_sizes,
        logged_hits,
    )
