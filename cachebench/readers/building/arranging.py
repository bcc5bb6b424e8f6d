"""Events in the order of the files -> requests in order of time, and the changes between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cachebench.readers.building.columns import says_something
from cachebench.readers.fields.meanings import IS_CHANGE, KIND
from cachebench.support.arrays import Floats, Integers, Items
from cachebench.trace import number_by_first_request
from cachebench.trace.events import Changes, Details

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Arranged:
    """The fields of a `Trace`."""

    time: Floats
    item: Items
    keys: pl.Series
    size: Integers | None
    details: Details
    changes: Changes | None


def sort_by_time(time: Floats, columns: Columns) -> None:
    """In place, and stably."""
    order = np.argsort(time, kind="stable")
    for column in columns.values():
        column[:] = column[order]
    del order
    time.sort(kind="stable")


def arrange(
    time: Floats, columns: Columns, keys: pl.Series, size: Integers | None, were_moved: bool
) -> Arranged:
    """`columns` are sorted, and number their items as the files did. They are given up."""
    changes = None
    if "operation" in columns and columns["operation"].max() >= IS_CHANGE:
        is_change = columns["operation"] >= IS_CHANGE
        changes = _changes(time, columns, np.flatnonzero(is_change))
        time = time[~is_change]
        for name, column in columns.items():
            columns[name] = column[~is_change]
    item = columns.pop("item")
    if changes is not None or were_moved:
        item, label = number_by_first_request(item, len(keys))
        changes = changes and _renumbered(changes, label, keys, size)
        keys, size = keys.gather(label), None if size is None else size[label]
    details = {name: column for name, column in columns.items() if says_something(name, column)}
    if "chain" in details:
        details["depth"] = _depths(details.pop("chain"))
    return Arranged(time, item, keys, size, Details(**details), changes)


def _changes(time: Floats, columns: Columns, rows: Integers) -> Changes:
    ttl = columns["ttl"][rows] if "ttl" in columns else None
    return Changes(
        position=rows - np.arange(len(rows)),
        time=time[rows],
        item=columns["item"][rows],
        operation=columns["operation"][rows] & KIND,
        other_keys=pl.Series("key", [], pl.String),
        ttl=ttl if ttl is not None and says_something("ttl", ttl) else None,
    )


def _renumbered(changes: Changes, label: Items, keys: pl.Series, size: Integers | None) -> Changes:
    """`label` holds each item's old number. Keys that are never requested follow the items."""
    number = np.full(len(keys), -1, np.int32)
    number[label] = np.arange(len(label))
    _, others = number_by_first_request(changes.item[number[changes.item] < 0], len(keys))
    number[others] = len(label) + np.arange(len(others))
    return replace(
        changes,
        item=number[changes.item],
        other_keys=keys.gather(others),
        other_sizes=None if size is None else size[others],
    )


def _depths(chain: Items) -> Items:
    """Each request's place among its neighbours with the same number. 0 is no chain."""
    place = np.arange(len(chain))
    is_first = (np.diff(chain, prepend=0) != 0) | (chain == 0)
    return (place - np.maximum.accumulate(place * is_first)).astype(np.int32)
