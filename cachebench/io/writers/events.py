"""A trace as rows of a table: its requests, and between them its writes and deletes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Changes, Details

COLUMNS = {
    "operation": "op",
    "ttl": "ttl",
    "cost": "fetch_cost",
    "status": "cache_status",
    "response": "response",
    "depth": "chain_depth",
    "tokens": "prompt_tokens",
}
"""The column of each of `Details`, by a name that the readers know."""

_CHANGE_WORDS = ["read", "write", "delete", "expire"]
_REQUEST_WORDS: list[str | None] = ["read", "block_write", "block_delete", "read"]
_STATUS_WORDS = [None, "hit", "miss", "expired", "uncacheable"]


def has_events(trace: Trace) -> bool:
    """Whether `trace` holds more than times, keys and sizes."""
    return trace.changes is not None or bool(trace.details.columns().keys() & COLUMNS)


def attribute_columns(trace: Trace) -> dict[str, str]:
    """The column of each attribute: its own name, unless the format has a use for that."""
    reserved = {"time", "key", "size", "position", *COLUMNS.values()}
    return {name: "logged_" * (name in reserved) + name for name in trace.details.attributes}


def event_rows(trace: Trace, requests: int, with_position: bool) -> Iterator[pl.DataFrame]:
    """Frames of one schema, each with this many `requests` and the changes before them."""
    changes, keys, size = trace.changes, trace.keys, trace.size
    if changes is not None:
        keys = pl.concat([keys, changes.other_keys])
        if size is not None and changes.other_sizes is not None:
            size = np.append(size, changes.other_sizes)
    names = attribute_columns(trace)
    for start in range(0, trace.requests, requests):
        rows = slice(start, start + requests)
        selected = trace.details.select(rows)
        frame = _frame(trace.time[rows], trace.item[rows], keys, size, selected.size)
        details = {name: c for name, c in selected.columns().items() if name in COLUMNS}
        if changes is not None:
            details = {"operation": np.zeros(len(frame), np.uint8)} | details
        frame = frame.with_columns(_column(name, values) for name, values in details.items())
        frame = _with_attributes(frame, selected, names)
        if trace.sample and with_position:
            frame = frame.with_columns(position=trace.sample.position[rows])
        if changes is not None:
            end = rows.stop + (rows.stop >= trace.requests)
            between = changes.select(slice(*np.searchsorted(changes.position, [start, end])))
            changed = _frame(between.time, between.item, keys, size, between.size)
            frame = _merged(frame, start, between, _with_attributes(changed, between, names))
        yield frame if trace.has_clock else frame.drop("time")


def _frame(
    time: Floats, item: Items, keys: pl.Series, size: Integers | None, logged: Integers | None
) -> pl.DataFrame:
    """Where sizes change, each row has the one that was `logged`, and 0 for none."""
    frame = pl.DataFrame({"time": time, "key": keys.gather(item)})
    return (
        frame if size is None else frame.with_columns(size=size[item] if logged is None else logged)
    )


def _with_attributes(
    frame: pl.DataFrame, events: Details | Changes, names: dict[str, str]
) -> pl.DataFrame:
    return frame.with_columns(
        attribute.to_polars().replace("", None).alias(names[name])
        for name, attribute in events.attributes.items()
    )


def _column(name: str, values: NDArray[Any]) -> pl.Series:
    """What is not logged is null."""
    words = {"operation": _REQUEST_WORDS, "status": _STATUS_WORDS}.get(name)
    column = pl.Series(values) if words is None else pl.Series(words).gather(values)
    if name == "response":
        column = column.replace(0, None)
    return (column.fill_nan(None) if column.dtype.is_float() else column).alias(COLUMNS[name])


def _merged(
    requests: pl.DataFrame, start: int, changes: Changes, changed: pl.DataFrame
) -> pl.DataFrame:
    changed = changed.with_columns(op=pl.Series(_CHANGE_WORDS).gather(changes.operation))
    if changes.ttl is not None:
        changed = changed.with_columns(_column("ttl", changes.ttl))
    place = np.append(2 * (start + np.arange(len(requests))) + 1, 2 * changes.position)
    return pl.concat([requests, changed], how="diagonal")[np.argsort(place, kind="stable")]
