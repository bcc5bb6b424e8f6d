"""The deletes in a log of memcached that shows each as a get, as versions before 1.6.20 do.

An item that is found, and at its next get is gone before its time, was evicted or deleted. A key
is not evicted soon after a use, so the share that goes after the shortest pauses was deleted.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cachebench.support.arrays import Flags, Integers
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Changes, Codes, Operation, Status
from cachebench.trace.fills import NO_READ, find_fills
from cachebench.trace.splitting import select_requests

_FEWEST, _LEAST_SHARE = 20, 0.01  # Of the items that go after the shortest pauses.
_SHORTEST = 0.25  # The share of the pauses that count as the shortest.
_CLOCK = 2.0  # Seconds by which memcached may expire an item early.


def with_deletes(trace: Trace) -> Trace:
    changes, status = trace.changes, trace.details.status
    if changes is None or status is None or Operation.DELETE in changes.operation:
        return trace
    is_delete = _removed_their_items(trace, changes, status)
    if not is_delete.any() or (fills := find_fills(trace)) is None:
        return trace
    is_filled = np.zeros(trace.requests, np.bool_)
    is_filled[fills.read[fills.read != NO_READ]] = True
    is_delete |= (status == Status.MISS) & ~is_filled & np.isin(trace.item, trace.item[is_filled])
    rows = np.flatnonzero(is_delete)
    warning = (
        f"{len(rows):,} gets are taken for deletes, since their items were then gone. memcached "
        "logs a delete, touch or incr as a get. From 1.6.20, `watch deletions` shows the deletes."
    )
    source = replace(trace.source, warnings=(*trace.source.warnings, warning))
    whole = replace(trace, changes=_with_rows(trace, changes, rows), source=source)
    return select_requests(whole, np.flatnonzero(~is_delete)).trace


def _removed_their_items(trace: Trace, changes: Changes, status: Codes) -> Flags:
    ttl = np.full(len(changes.item), np.inf) if changes.ttl is None else changes.ttl
    # A key that was stored before the log may have any time to live.
    unknown = -np.inf if np.isfinite(ttl).any() else np.inf
    gets = {"item": trace.item, "time": trace.time, "status": status}
    stores = {"item": changes.item, "time": changes.time, "deadline": changes.time + ttl}
    events = pl.concat(
        [
            pl.DataFrame(stores).with_columns(request=changes.position).fill_nan(None),
            pl.DataFrame(gets).with_columns(request=np.arange(trace.requests)),
        ],
        how="diagonal",
    ).sort("item", "request", maintain_order=True)
    following = pl.col("time", "status").shift(-1).over("item").name.prefix("next_")
    pairs = events.with_columns(following, pl.col("deadline").forward_fill().over("item")).filter(
        pl.col("status") == int(Status.HIT),
        pl.col("next_status").is_in([int(Status.HIT), int(Status.MISS)]),
        pl.col("next_time") < pl.col("deadline").fill_null(unknown) - _CLOCK,
    )
    pause = (pairs["next_time"] - pairs["time"]).to_numpy()
    is_gone = (pairs["next_status"] == int(Status.MISS)).to_numpy()
    is_delete = np.zeros(trace.requests, np.bool_)
    if len(pause):
        is_short = pause <= np.quantile(pause, _SHORTEST)
        if (
            is_gone[is_short].sum() >= _FEWEST
            and (share := is_gone[is_short].mean()) >= _LEAST_SHARE
        ):
            # After longer pauses, whatever goes beyond that share was evicted.
            band = np.argsort(np.argsort(pause)) * 20 // len(pause)
            gone = np.bincount(band, is_gone) / np.bincount(band).clip(1)
            chance = np.where(gone < 2 * share, 1, share / gone.clip(share))[band]
            is_chosen = is_gone & (np.random.default_rng(0).random(len(pause)) < chance)
            is_delete[pairs["request"].to_numpy()[is_chosen]] = True
    return is_delete


def _with_rows(trace: Trace, changes: Changes, rows: Integers) -> Changes:
    """With a delete just before each of these requests."""
    at = np.searchsorted(changes.position, rows, "right")
    added: dict[str, Any] = {"position": rows, "time": trace.time[rows], "item": trace.item[rows]}
    added |= {"operation": Operation.DELETE, "ttl": np.nan}
    columns: dict[str, Any] = {
        name: np.insert(column, at, added.get(name, 0))
        for name, column in changes.columns().items()
    }
    return replace(changes.select(np.insert(np.arange(len(changes.item)), at, 0)), **columns)
