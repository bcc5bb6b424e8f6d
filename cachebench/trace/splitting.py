"""Some of a trace's requests as a trace of their own, and several traces as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl
from cachebench.support.spilling import long_array
from cachebench.trace import Trace, number_by_first_request
from cachebench.trace.events import Attribute, Changes, Details

Columns = TypeVar("Columns", Details, Changes)


@dataclass(frozen=True, eq=False)
class Part:
    trace: Trace
    rows: Integers
    """Each request's place in the whole trace."""
    items: Items
    """The number in the whole trace of each item, and then of each key that is only written."""


def rows_by_part(parts: Items, count: int) -> list[Integers]:
    """For each of `count` parts, the places in `parts` that name it."""
    rows, ends = long_array(len(parts), np.int64), np.zeros(count + 1, np.int64)
    _partition(parts, ends, rows)
    return np.split(rows, ends[: count - 1])


def select_requests(
    trace: Trace, rows: Integers, has_change: Flags | None = None, times: Floats | None = None
) -> Part:
    """The requests in `rows`.

    The writes and deletes that are kept are those of `has_change`, or else all. With `times`, the
    requests move to those times, and a row may be named twice.
    """
    item, old_item = number_by_first_request(trace.item.take(rows), trace.items)
    details, changes, old_items = trace.details.select(rows), trace.changes, old_item
    if details.depth is not None:
        chain = np.maximum.accumulate(rows - details.depth)
        details = replace(details, depth=np.arange(len(rows)) - np.searchsorted(chain, chain))
    if changes is not None:
        changes = changes if has_change is None else changes.select(has_change)
        catalogue = trace.items + len(changes.other_keys)
        others = _without(np.bincount(changes.item, minlength=catalogue) > 0, old_item)
        old_items = np.append(old_item, others)
        new_item = np.zeros(catalogue, np.int32)
        new_item[old_items] = np.arange(len(old_items))
        position = np.searchsorted(np.maximum.accumulate(rows), changes.position)
        if times is not None:
            position = np.minimum(position, np.searchsorted(times, changes.time, "right"))
            position = np.maximum(position, np.searchsorted(times, changes.time))
        sizes = None
        if trace.size is not None and changes.other_sizes is not None:
            sizes = np.append(trace.size, changes.other_sizes)[others]
        changes = replace(
            changes,
            position=position,
            item=new_item[changes.item],
            other_keys=pl.concat([trace.keys, changes.other_keys]).gather(others),
            other_sizes=sizes,
        )
    selected = replace(
        trace,
        time=trace.time.take(rows) if times is None else times,
        item=item,
        keys=trace.keys.gather(old_item),
        size=None if trace.size is None else trace.size[old_item],
        details=details,
        changes=changes,
    )
    return Part(selected, rows, old_items.astype(np.int32))


def merge_traces(traces: Sequence[Trace]) -> tuple[Trace, Integers]:
    """One trace in order of time, and each request's place among those of all `traces` in turn.

    It has the columns that all of them have.
    """
    origin = min(trace.origin for trace in traces)
    changed = [(trace, trace.changes) for trace in traces if trace.changes is not None]
    keys = [trace.keys for trace in traces] + [changes.other_keys for _, changes in changed]
    labels = Attribute.of(pl.concat(keys))
    of_part = np.split(labels.codes, np.cumsum([len(part) for part in keys]))
    time = np.concatenate([trace.time + (trace.origin - origin) for trace in traces])
    order = np.argsort(time, kind="stable")
    requested = [label[trace.item] for trace, label in zip(traces, of_part, strict=False)]
    item, label_of = number_by_first_request(np.concatenate(requested)[order], len(labels.values))
    others = _without(np.ones(len(labels.values), np.bool_), label_of)
    sizes = None
    if all(trace.size is not None for trace in traces):
        sizes = np.ones(len(labels.values), np.int64)
        logged: Any = [trace.size for trace in traces] + [each.other_sizes for _, each in changed]
        np.maximum.at(sizes, labels.codes, np.concatenate(logged))
    changes = None
    if changed:
        number = np.argsort(np.append(label_of, others)).astype(np.int32)
        before = dict(zip(traces, np.cumsum([0, *(t.requests for t in traces)]), strict=False))
        changes = _stacked(
            [
                replace(
                    each,
                    position=each.position + before[trace],
                    time=each.time + (trace.origin - origin),
                    item=number[np.append(of_part[traces.index(trace)], label)[each.item]],
                )
                for (trace, each), label in zip(changed, of_part[len(traces) :], strict=False)
            ]
        )
        changes = replace(
            _placed(changes, time, order),
            other_keys=labels.values.gather(others),
            other_sizes=None if sizes is None else sizes[others],
        )
    merged = replace(
        traces[0],
        time=time[order],
        item=item,
        keys=labels.values.gather(label_of),
        size=None if sizes is None else sizes[label_of],
        origin=origin,
        details=_stacked([trace.details for trace in traces]).select(order),
        changes=changes,
    )
    return merged, order


def _without(is_chosen: Flags, items: Items) -> Integers:
    """The places that are chosen, apart from `items`."""
    is_chosen[items] = False
    return np.flatnonzero(is_chosen)


def _stacked(parts: Sequence[Columns]) -> Columns:
    columns: dict[str, Any] = dict.fromkeys(parts[0].columns())
    for name in columns:
        if all(name in part.columns() for part in parts):
            columns[name] = np.concatenate([getattr(part, name) for part in parts])
    attributes = {
        name: Attribute.of(pl.concat([part.attributes[name].to_polars() for part in parts]))
        for name in parts[0].attributes
        if all(name in part.attributes for part in parts)
    }
    return replace(parts[0], **columns, attributes=attributes)


def _placed(changes: Changes, time: Floats, order: Integers) -> Changes:
    """With positions among the sorted requests. Of equal times, an earlier trace's comes first."""
    place: NDArray[Any] = np.append(2 * order + 1, 2 * changes.position)
    events = np.lexsort((place, np.append(time[order], changes.time)))
    at = np.flatnonzero(events >= len(order))
    return replace(changes.select(events[at] - len(order)), position=at - np.arange(len(at)))


@kernel
def _partition(parts: Items, ends: Integers, rows: Integers) -> None:
    for row in range(len(parts)):
        ends[parts[row] + 1] += 1
    for part in range(1, len(ends)):
        ends[part] += ends[part - 1]
    for row in range(len(parts)):
        rows[ends[parts[row]]] = row
        ends[parts[row]] += 1
