"""The room that each key takes, and the memory that holds no key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachebench.servers.contents import KeyTable
from cachebench.servers.redis.layouts import BUCKET, HISTOGRAM, Layout, layout_of
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.deferred import pl
from cachebench.trace import Trace, kept_share
from cachebench.trace.recording import Recording

_KEYLESS_COMMANDS = 5  # Such as MONITOR, INFO and greetings, by used_memory without any key.
_TWO_CLIENTS = 127_520  # Their buffers, and the histograms of their commands.
_SHAPE = ("type", "count", "bytes", "longest")
_USUAL_VALUE = 100  # Bytes, where nothing tells any key's size.
_MOST_MISREPORTED = 0.65, 1.2  # The true size of a collection over that of MEMORY USAGE.


@dataclass(frozen=True, eq=False)
class Rooms:
    keys: Floats
    """For each key of the table, without a time to live."""
    is_string: Flags
    """Whether it is a string that the log writes, so that each value has its own size."""
    correction: float
    """What such a string takes beyond the layout's figure, by the survey."""


def rooms_of(
    layout: Layout,
    table: KeyTable,
    written: pl.DataFrame,
    values: Integers,
    recording: Recording | None,
) -> Rooms:
    """`written` has a row for each key, and `values` the largest length written to each.

    A key that is measured has that size. One that is not is like the measured keys of its pattern.
    """
    is_written = written["is_written"].fill_null(False).to_numpy() & (values > 0)
    is_collection = written["count"].is_not_null().to_numpy()
    is_string = is_written & ~is_collection
    shape = [written[n].fill_null(1).to_numpy().astype(np.int64) for n in _SHAPE]

    def estimate(layout: Layout) -> Floats:
        strings = layout.string_key(table.name_length, values)
        sizes = np.where(is_collection, layout.collection_key(table.name_length, *shape), strings)
        return np.where(is_string | is_collection, sizes, np.nan)

    rooms, correction = estimate(layout), 0.0
    if recording is not None and (own := layout_of(recording.server, recording.version)):
        measured, estimated = _measured(own, table), estimate(own)
        # A command such as INCR or SUNIONSTORE does not show the length of what it stores.
        is_string &= (values > 1) & (np.isnan(measured) | (measured < 2 * estimated))
        if (is_both := is_string & ~np.isnan(measured)).any():
            correction = float(np.median((measured - estimated)[is_both]))
        sizes = _reconciled(table, measured, np.where(is_string, np.nan, estimated), is_collection)
        change = np.where(is_string, rooms - estimated, _difference(layout, own))
        rooms = np.where(is_string, estimated + correction, sizes) + change
    rooms = rooms[table.donors(~np.isnan(rooms))]
    usual = layout.string_key(table.name_length, np.full(len(table), _USUAL_VALUE))
    return Rooms(np.where(np.isnan(rooms), usual, rooms).clip(16), is_string, correction)


def _difference(layout: Layout, other: Layout) -> int:
    name, value = np.array([16]), np.array([_USUAL_VALUE])
    return int((layout.string_key(name, value) - other.string_key(name, value))[0])


def _measured(layout: Layout, table: KeyTable) -> Floats:
    before, after = (
        table.surveyed("size", is_after)
        + layout.unreported()
        - 8 * layout.holds_name * np.isfinite(table.surveyed("ttl", is_after))
        for is_after in (False, True)
    )
    return np.asarray(np.fmax(before, after))


def _reconciled(
    table: KeyTable, measured: Floats, estimated: Floats, is_collection: Flags
) -> Floats:
    """MEMORY USAGE of a collection is itself an estimate, and off by up to 40% in some versions.

    Where the log shows whole collections being written, the layout's figure corrects it. Where it
    shows only a part of each, such as one field, the measured keys say how much is missing.
    """
    sizes = np.where(np.isnan(measured), estimated, measured)
    is_both = ~np.isnan(measured + estimated)
    for group in np.unique(table.group[is_both]):
        member, both = table.group == group, is_both & (table.group == group)
        ratios = estimated[both] / measured[both]
        least, most = _MOST_MISREPORTED
        if is_collection[both].all() and ((least < ratios) & (ratios < most)).mean() > 0.8:
            sizes[member & ~np.isnan(measured)] *= np.median(ratios)
            is_whole = (least < ratios) & (ratios < most)
            sizes[np.flatnonzero(both)[is_whole]] = estimated[both][is_whole]
        else:
            order = np.argsort(estimated[both], kind="stable")
            unmeasured = np.flatnonzero(member & np.isnan(measured) & ~np.isnan(estimated))
            known, sought = estimated[both][order], estimated[unmeasured]
            first, end = np.searchsorted(known, sought), np.searchsorted(known, sought, "right")
            nearest = np.random.default_rng(0).integers(first, np.maximum(end, first + 1))
            sizes[unmeasured] /= ratios[order].take(nearest, mode="clip")
    return sizes


def usual_overhead(layout: Layout) -> int:
    return layout.startup + _TWO_CLIENTS


def logged_overhead(layout: Layout, trace: Trace) -> int:
    """From the clients and the commands that a log shows. Idle clients are not among them."""
    timed = [(trace.details.attributes["sender"], trace.time)]
    timed += [(trace.changes.attributes["sender"], trace.changes.time)] if trace.changes else []
    seen = pl.concat(
        pl.DataFrame({"sender": senders.to_polars(), "time": time}).filter(pl.col("sender") != "")
        for senders, time in timed
    )
    client, command = (pl.col("sender").str.split(" ").list.get(at) for at in (0, -1))
    span = pl.col("time").max() - pl.col("time").min()
    connected = seen.group_by(client).agg(span)["time"].sum()
    length, commands = seen.select(span, command.n_unique() + _KEYLESS_COMMANDS).row(0)
    clients = max(connected / (length or 1), 1) + 1  # And MONITOR.
    return int(layout.startup + HISTOGRAM * commands + layout.client * clients)


def measured_overhead(
    layout: Layout, trace: Trace, recording: Recording, table: KeyTable, rooms: Floats
) -> tuple[int, float]:
    """The memory in use less that of the keys. Also a factor for their rooms, where they are more
    than the server can have held."""
    stated, kept = recording.statistics, kept_share(trace)
    used = stated["used_memory"] - stated.get("mem_not_counted_for_evict", 0)
    used += stated.get("mem_clients_mean", 0) - stated.get("mem_clients_normal", 0)
    used -= sum(BUCKET << max(int(stated[n]) - 1, 3).bit_length() for n in ("keys", "expires"))
    used -= layout.ttl * stated["expires"]
    weight = np.nan_to_num(table.surveyed("weight"))
    keys = float(weight @ rooms) / kept
    if weight.any() and kept == 1:  # Keys came and went while the survey ran.
        missed = stated["keys"] - weight.sum()
        keys += float(missed * np.median(rooms[weight > 0]))
    least = min(stated.get("used_memory_startup", 0), used)
    return round(max(used - keys, least)), min((used - least) / max(keys, 1), 1.0)
