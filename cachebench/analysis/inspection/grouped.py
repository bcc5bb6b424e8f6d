"""What a trace holds of each group of its requests."""

import numpy as np
import polars as pl

from cachebench.analysis.groups import KEY, Grouping
from cachebench.trace import cold_items
from cachebench.trace.events import Status


def describe_groups(grouping: Grouping) -> pl.DataFrame:
    """One row a group. An item that several groups request counts in each."""
    trace, groups = grouping.trace, len(grouping.names)
    if grouping.by == KEY:
        item, group = np.arange(trace.items), grouping.codes[: trace.items]
    else:
        pairs = pl.DataFrame({"item": trace.item, "group": grouping.codes})
        item, group = (column.to_numpy() for column in pairs.unique(maintain_order=True))
    # Pairs are in order of first request, so an item's first pair is the group that misses it.
    is_first = (item > np.maximum.accumulate(np.r_[-1, item[:-1]])) & cold_items(trace)[item]
    status = trace.details.status if trace.logged_hit_ratio is not None else None
    logged = {"expired": Status.EXPIRED, "uncacheable": Status.UNCACHEABLE}
    sizes = None if trace.size is None else np.bincount(group, trace.size[item], groups)
    return pl.DataFrame(
        {
            "group": pl.Series(grouping.names, dtype=pl.String),
            "requests": grouping.count(),
            "items": np.bincount(group, minlength=groups),
            "bytes": None if sizes is None else sizes.clip(max=2**62).astype(np.int64),
            "first_requests": np.bincount(group[is_first], minlength=groups),
            "logged_hit_ratio": pl.Series(grouping.logged_hit_ratios(), dtype=pl.Float64),
            "logged_misses": None
            if status is None
            else grouping.count(0, (status != Status.HIT) & (status != Status.UNKNOWN)),
        }
        | {
            f"logged_{name}": None if status is None else grouping.count(0, status == code)
            for name, code in logged.items()
        }
    )
