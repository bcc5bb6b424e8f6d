"""Events in the order of the files -> requests in order of time, and the changes between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.building.columns import ATTRIBUTE, says_something
from cachebench.io.readers.building.keys import StoredKeys
from cachebench.io.readers.fields.meanings import IS_CHANGE, KIND
from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.deferred import pl
from cachebench.support.sorting import sort_stably
from cachebench.support.spilling import GrowingArray, gathered, long_array, pieces, selected
from cachebench.trace import number_by_first_request
from cachebench.trace.events import Attribute, Changes, Codes, Details, Operation, Status

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Arranged:
    """The fields of a `Trace`."""

    time: Floats
    item: Items
    keys: StoredKeys
    size: Integers | None
    details: Details
    changes: Changes | None


def sort_by_time(time: Floats, columns: Columns) -> None:
    """Stably: `time` in place, and `columns` by replacing each."""
    order = sort_stably(time)
    for name, column in columns.items():
        columns[name] = gathered(column, order)


def of_requests(column: NDArray[Any], operation: Codes | None) -> NDArray[Any]:
    """`column` without the writes and deletes that are not requests."""
    if operation is None:
        return column
    return selected(column, lambda piece: operation[piece] < IS_CHANGE)


def has_new_copies(columns: Columns) -> bool:
    """Whether the log shows writes or fetches, at which an item's size may change."""
    marks = {
        "operation": (IS_CHANGE | Operation.WRITE,),
        "status": (Status.MISS, Status.EXPIRED),
    }
    return any(
        np.isin(columns[name][piece], marks[name]).any()
        for name in marks.keys() & columns.keys()
        for piece in pieces(len(columns[name]))
    )


def arrange(
    time: Floats,
    columns: Columns,
    values: dict[str, pl.Series],
    keys: StoredKeys,
    size: Integers | None,
    were_moved: bool,
) -> Arranged:
    """`columns` are sorted, and number their items as the files did. They are given up.

    `values` are those of each attribute.
    """
    changes = None
    if "operation" in columns and columns["operation"].max() >= IS_CHANGE:
        changes, requests = _take_out_changes(time, columns, values)
        time, columns = time[:requests], {name: c[:requests] for name, c in columns.items()}
    item = columns.pop("item")
    if changes is not None or were_moved:
        item, label = number_by_first_request(item, len(keys))
        changes = changes and _renumbered(changes, label, keys, size)
        keys, size = keys.gather(label), None if size is None else size[label]
    attributes = _attributes(columns, values)
    details = {n: c for n, c in columns.items() if n == "size" or says_something(n, c)}
    if "chain" in details:
        details["depth"] = _depths(details.pop("chain"))
    return Arranged(time, item, keys, size, Details(**details, attributes=attributes), changes)


def _attributes(columns: Columns, values: dict[str, pl.Series]) -> dict[str, Attribute]:
    return {name: Attribute(columns.pop(ATTRIBUTE + name), values[name]) for name in values}


def _take_out_changes(
    time: Floats, columns: Columns, values: dict[str, pl.Series]
) -> tuple[Changes, int]:
    """The changes, and how many requests remain at the front of `time` and `columns`."""
    every = {"time": time, **columns}
    taken = {
        name: GrowingArray(every[name].dtype)
        for name in every.keys()
        & {"time", "item", "operation", "ttl", "size", *(ATTRIBUTE + n for n in values)}
    }
    position, requests = GrowingArray(np.int64), 0
    for piece in pieces(len(time)):
        is_change = columns["operation"][piece] >= IS_CHANGE
        changed, kept = np.flatnonzero(is_change), np.flatnonzero(~is_change)
        position.extend(requests + changed - np.arange(len(changed)))
        for name, column in every.items():
            if name in taken:
                taken[name].extend(column[piece].take(changed))
            column[requests : requests + len(kept)] = column[piece].take(kept)
        requests += len(kept)
    arrays = {name: column.finish() for name, column in taken.items()}
    arrays["operation"] &= KIND
    if "ttl" in arrays and not says_something("ttl", arrays["ttl"]):
        del arrays["ttl"]
    changes = Changes(
        position=position.finish(),
        time=arrays["time"],
        item=arrays["item"],
        operation=arrays["operation"],
        other_keys=pl.Series("key", [], pl.String),
        ttl=arrays.get("ttl"),
        size=arrays.get("size"),
        attributes=_attributes(arrays, values),
    )
    return changes, requests


def _renumbered(changes: Changes, label: Items, keys: StoredKeys, size: Integers | None) -> Changes:
    """`label` holds each item's old number. Keys that are never requested follow the items."""
    number = np.full(len(keys), -1, np.int32)
    number[label] = np.arange(len(label))
    unrequested = selected(changes.item, lambda piece: number[changes.item[piece]] < 0)
    _, others = number_by_first_request(unrequested, len(keys))
    number[others] = len(label) + np.arange(len(others))
    return replace(
        changes,
        item=gathered(number, changes.item),
        other_keys=keys.gather(others).to_polars(),
        other_sizes=None if size is None else size[others],
    )


def _depths(chain: Items) -> Items:
    """Each request's place among its neighbours with the same number. 0 is no chain."""
    depth, previous, first = long_array(len(chain), np.int32), 0, 0
    for piece in pieces(len(chain)):
        place = np.arange(piece.start, piece.stop)
        is_first = (np.diff(chain[piece], prepend=previous) != 0) | (chain[piece] == 0)
        firsts = np.maximum.accumulate(np.where(is_first, place, first))
        depth[piece], previous, first = place - firsts, chain[piece][-1], firsts[-1]
    return depth
