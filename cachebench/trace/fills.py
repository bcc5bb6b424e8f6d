"""Tells fills from real writes.

A client that misses fetches the value itself and writes it. That write is a *fill*: a cache that
had hit would never have seen it, so it is no use of the item. It only gives the read its time to
live, and shows how long the fetch took.

Where the log has a cache status, a fill is a write soon after a miss. Elsewhere, each pattern of
keys is judged apart. Its writes are fills if they come just after reads more often than just
before them, unless they also follow reads that must have hit, as a saved session's do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen, lined_zeros
from cachebench.support.compiled import inline, kernel, leading_zeros, prefetch_row
from cachebench.support.spilling import long_array
from cachebench.support.units import format_count
from cachebench.trace import Trace
from cachebench.trace.events import Changes, Codes, Operation, Status

NO_READ = -1

_WRITE, _DELETE, _EXPIRE = int(Operation.WRITE), int(Operation.DELETE), int(Operation.EXPIRE)
_SHORTEST_WINDOW, _LONGEST_WINDOW = 0.05, 10.0  # Seconds from a read to its fill.
_TYPICAL_DELAYS, _MEAN_GAPS = 30, 100  # In a window; and at least, in the longest window.
_SHARE_OF_GAP = 0.05  # Of a key's mean gap. A real write seldom follows a read that closely.
_SIGMAS, _MOST_ARE_NEARER = 3.0, 0.75
_SAVED_SHARE = 1 / 3  # Of the sure hits that a write follows, above which writes are saves.
_LEAST_SURE = 0.03  # Of the reads that follow a write, the soonest that are taken to have hit.
_FEW, _OCTAVES = 20, 64
_LOOKAHEAD = 32
_KEY = np.dtype([("waiting", "i8"), ("just_filled", "i8"), ("written_at", "i8"), ("window", "f8")])


@dataclass(frozen=True, eq=False)
class Fills:
    read: Integers
    """For each change, the request that it fills or whose fill it completes; or `NO_READ`."""
    is_unfilled: Flags
    """For each item, whether the application leaves it absent when it misses."""
    unfilled_patterns: tuple[str, ...] = ()
    """Those that are taken to be absent only because the log never writes them."""
    was_present: Flags | None = None
    """For each item, whether the server held it at the start, if a survey tells."""


class _Log(NamedTuple):
    item: Items
    time: Floats
    has_hit: Flags
    changed: Items
    change_time: Floats
    position: Integers
    operation: Codes
    is_partial: Flags
    """For each change, whether it only adds to a collection. Empty if the log does not say."""


def find_fills(trace: Trace) -> Fills | None:
    """None if the log has no writes apart from its requests, and no survey."""
    fills = _find_in_log(trace)
    if not trace.is_surveyed or trace.recording is None:
        return fills
    from cachebench.trace.presence import find_present

    read = np.full(len(trace.changes.item) if trace.changes else 0, NO_READ)
    read = read if fills is None else fills.read
    was_present, is_stored = find_present(trace, trace.recording, read[read != NO_READ])
    return Fills(read, ~is_stored, was_present=was_present)


def _find_in_log(trace: Trace) -> Fills | None:
    changes = trace.changes
    if changes is None or trace.details.depth is not None or _WRITE not in changes.operation:
        return None
    from cachebench.trace.patterns import find_patterns, match_patterns

    patterns = find_patterns(trace.keys, trace.counts)
    group, groups = match_patterns(trace.keys, patterns), len(patterns) + 1
    status = trace.details.status
    status = np.zeros(trace.requests, np.uint8) if status is None else status
    has_hit = frozen(status == Status.HIT, np.bool_)
    log = _Log(
        trace.item,
        trace.time,
        has_hit,
        changes.item,
        changes.time,
        changes.position,
        changes.operation,
        _are_partial(changes),
    )
    windows, follows_reads = _windows(trace, log, group, groups)
    read, since_write = np.full(len(changes.item), NO_READ), long_array(trace.requests, np.int64)
    keys, below = lined_zeros(trace.items, _KEY), long_array(trace.requests, np.int64)
    keys[:], keys["window"] = NO_READ, windows
    _match(log, keys, below, read, since_write)

    is_followed = np.zeros(trace.requests, np.bool_)
    is_followed[read[read != NO_READ]] = True
    is_filled = follows_reads & ~_saves(trace.item, group, groups, since_write, is_followed)
    has_missed = (status != Status.UNKNOWN) & ~has_hit
    read[~(is_filled[group[trace.item[read]]] | has_missed[read])] = NO_READ

    is_stored = np.zeros(trace.items + len(changes.other_keys), np.bool_)
    is_stored[changes.item[changes.operation == _WRITE]] = is_stored[trace.item[has_hit]] = True
    is_stored = is_stored[: trace.items]
    if np.count_nonzero(np.bincount(trace.item[read[read != NO_READ]])) < _FEW:
        return Fills(read, np.zeros(trace.items, np.bool_))
    is_absent = np.bincount(group[is_stored], None, groups) == 0
    is_absent[-1] = False
    is_unfilled = is_absent[group] | (
        ~is_stored & np.isin(np.arange(trace.items), trace.item[has_missed])
    )
    if not is_absent.any():
        return Fills(read, is_unfilled)
    doubtful = np.unique(group[trace.item[is_unfilled[trace.item] & ~has_missed]])
    return Fills(read, is_unfilled, tuple(patterns[each] for each in doubtful if is_absent[each]))


def without_fills(trace: Trace, fills: Fills | None = None) -> Trace:
    """`trace` with what its fills tell moved to their reads. By default, they are found."""
    if fills is None:
        if trace.source.fills or (trace.changes is None and not trace.is_surveyed):
            return trace
        return trace.derived.get("without fills", lambda: _without_found(trace)) or trace
    if fills.was_present is not None and trace.recording is not None:
        recording = replace(trace.recording, was_present=fills.was_present)
        trace = replace(trace, source=replace(trace.source, recording=recording))
    changes, details = trace.changes, trace.details
    if fills.is_unfilled.any():
        details = replace(details, is_unfilled=fills.is_unfilled[trace.item])
    belongs = fills.read != NO_READ
    if changes is None or not (belongs.any() or fills.is_unfilled.any()):
        return trace if details is trace.details else replace(trace, details=details)
    is_fill = belongs & (changes.operation == _WRITE)
    if details.latency is None:
        latency, reads = np.full(trace.requests, np.nan, np.float32), fills.read[is_fill]
        latency[reads] = np.maximum(changes.time[is_fill] - trace.time[reads], 0.0)
        details = replace(details, latency=latency)
    if changes.ttl is not None:
        ttl = np.full(trace.requests, np.nan) if details.ttl is None else details.ttl.copy()
        has_ttl = belongs & ~np.isnan(changes.ttl)
        ttl[fills.read[has_ttl]] = changes.ttl[has_ttl]
        details = replace(details, ttl=ttl)
    if details.size is not None and changes.size is not None:
        details = replace(details, size=_sizes_from_fills(trace, changes, fills.read, is_fill))
    rest = changes.select(~belongs)
    source = replace(
        trace.source,
        fills=int(np.count_nonzero(is_fill)),
        warnings=(*trace.source.warnings, *_absence_warnings(trace, fills)),
    )
    return _timeless(replace(trace, details=details, changes=rest, source=source))


def _without_found(trace: Trace) -> Trace | None:
    """None for no change, since a trace that holds itself is freed late."""
    fills = trace.derived.get("fills", lambda: find_fills(trace))
    changed = trace if fills is None else without_fills(trace, fills)
    return None if changed is trace else changed


def _are_partial(changes: Changes) -> Flags:
    if (elements := changes.attributes.get("elements")) is None:
        return frozen([], np.bool_)
    return frozen(elements.values.str.contains(r"^\w+ \d").to_numpy()[elements.codes], np.bool_)


def _timeless(trace: Trace) -> Trace:
    """Without the columns that say nothing, so that a log of reads and fills replays as reads."""
    details, changes = trace.details, trace.changes
    if changes is not None and len(changes.item):
        return trace
    if details.ttl is not None and not np.isfinite(details.ttl).any():
        details = replace(details, ttl=None)
    return replace(trace, details=details, changes=None)


def _sizes_from_fills(trace: Trace, changes: Changes, read: Integers, is_fill: Flags) -> Integers:
    """A version that a fill brings begins at its read."""
    assert trace.details.size is not None and changes.size is not None
    sizes = trace.details.size.copy()
    sizes[read[is_fill]] = changes.size[is_fill]
    return sizes


def _absence_warnings(trace: Trace, fills: Fills) -> list[str]:
    if not fills.unfilled_patterns:
        return []
    reads = format_count(int(trace.counts[fills.is_unfilled].sum()), "read")
    return [
        f"keys such as {', '.join(fills.unfilled_patterns[:3])} are read but never written, so "
        f"they count as absent ({reads}). If they were stored before the log began, they hit: "
        "`cachebench record` finds that out, and --fills none loads them like any other."
    ]


def _windows(trace: Trace, log: _Log, group: Items, groups: int) -> tuple[Floats, Flags]:
    """For each item, how late its fill may be. For each group, whether writes follow reads."""
    before, after = np.full((2, len(log.changed)), NO_READ)
    _neighbours(log, np.empty(trace.items, np.int64), before, after)
    is_judged = (log.operation == _WRITE) & ((before != NO_READ) | (after != NO_READ))
    before, after, position = before[is_judged], after[is_judged], log.position[is_judged]
    time, of_write = log.change_time[is_judged], group[log.changed[is_judged]]
    back = np.where(before == NO_READ, np.inf, position - 1 - before)
    ahead = np.where(after == NO_READ, np.inf, after - position)
    delay = time - log.time[before]
    lean = np.sign(ahead - back)
    lean[lean == 0] = np.sign(log.time[after] - time - delay)[lean == 0]
    nearer, further = (np.bincount(of_write[lean == sign], None, groups) for sign in (1, -1))

    def is_beyond_chance(nearer: Integers, further: Integers) -> Flags:
        return np.asarray(nearer - further > _SIGMAS * np.sqrt(nearer + further))

    mostly = nearer >= _MOST_ARE_NEARER * (nearer + further)
    follows = is_beyond_chance(nearer, further) | (
        mostly & is_beyond_chance(nearer.sum(), further.sum())
    )
    follows |= not back.any()

    longest = max(_LONGEST_WINDOW, _MEAN_GAPS * trace.duration / trace.requests)
    windows = np.full(groups, max(_SHORTEST_WINDOW, 2 * trace.tick))
    for each in np.flatnonzero(nearer):
        typical = np.median(delay[(lean > 0) & (of_write == each)])
        windows[each] = max(windows[each], _TYPICAL_DELAYS * typical)
    by_gap = _SHARE_OF_GAP * trace.duration / trace.counts
    return np.minimum(np.maximum(windows[group], by_gap), longest), follows


def _saves(
    item: Items, group: Items, groups: int, since_write: Integers, is_followed: Flags
) -> Flags:
    """For each group, whether writes also follow the reads that must have hit.

    Those are the reads that came soonest after a write of their key: as many as give the lowest
    share. A group with few such reads leans on the share among all groups'.
    """
    counts = np.zeros((2, groups, _OCTAVES), np.int64)
    _count_by_octave(item, frozen(group, np.int32), since_write, is_followed, counts)
    within, followed = counts.cumsum(axis=2)

    def least_share(followed: Floats, within: Floats) -> Floats:
        is_enough = within >= np.minimum(within[..., -1:], _FEW + _LEAST_SURE * within[..., -1:])
        return np.asarray(np.where(is_enough, followed / np.maximum(within, 1), 1.0).min(axis=-1))

    overall, count = least_share(followed.sum(axis=0), within.sum(axis=0)), within[:, -1]
    return np.asarray(least_share(followed, within) * count + overall > _SAVED_SHARE * (count + 1))


@kernel
def _count_by_octave(
    item: Items, group: Items, since_write: Integers, is_followed: Flags, counts: Integers
) -> None:
    """Count the reads after a write, and those that one follows too, by group and by distance."""
    for request in range(len(item)):
        if since_write[request] >= 0:
            kind, octave = group[item[request]], _OCTAVES - leading_zeros(since_write[request] + 1)
            counts[0, kind, octave] += 1
            counts[1, kind, octave] += is_followed[request]


@kernel
def _neighbours(log: _Log, nearest: Integers, before: Integers, after: Integers) -> None:
    """For each change, the reads of its item that come just before it and just after it."""
    nearest[:], request = NO_READ, 0
    for change in range(len(log.changed)):
        while request < log.position[change]:
            nearest[log.item[request]], request = request, request + 1
        if log.changed[change] < len(nearest):
            before[change] = nearest[log.changed[change]]
    nearest[:], request = NO_READ, len(log.item) - 1
    for change in range(len(log.changed) - 1, -1, -1):
        while request >= log.position[change]:
            nearest[log.item[request]], request = request, request - 1
        if log.changed[change] < len(nearest):
            after[change] = nearest[log.changed[change]]


@kernel
def _match(
    log: _Log, keys: Records, below: Integers, read: Integers, since_write: Integers
) -> None:
    """Give each write the latest read of its item that has none yet, if that is recent enough.

    The reads that wait form a stack, since several clients may miss one key at once. Each request
    also gets its distance from the last write of its item, or -1.
    """
    change = 0
    for request in range(len(log.item) + 1):
        while change < len(log.changed) and log.position[change] == request:
            item, operation = log.changed[change], log.operation[change]
            if item < len(keys):
                key = keys[item]
                is_partial = len(log.is_partial) > 0 and log.is_partial[change]
                goes_on = operation == _EXPIRE or (is_partial and key["waiting"] == NO_READ)
                asked = key["just_filled"] if goes_on else key["waiting"]
                is_recent = (
                    asked != NO_READ and log.change_time[change] - log.time[asked] <= key["window"]
                )
                if is_recent and (operation != _DELETE or _clears_for_fill(log, change)):
                    read[change] = asked
                if operation == _DELETE and read[change] != NO_READ:
                    key["written_at"] = NO_READ
                elif operation != _EXPIRE:
                    is_new = read[change] != NO_READ and not goes_on
                    key["waiting"] = below[asked] if is_new and not is_partial else NO_READ
                    key["written_at"] = request if operation == _WRITE else NO_READ
                key["just_filled"] = read[change] if operation != _DELETE else NO_READ
            change += 1
        if request < len(log.item):
            prefetch_row(keys, log.item[min(request + _LOOKAHEAD, len(log.item) - 1)])
            key = keys[log.item[request]]
            since_write[request] = (
                -1 if key["written_at"] == NO_READ else request - key["written_at"]
            )
            if not log.has_hit[request]:
                below[request], key["waiting"] = key["waiting"], request


@inline
def _clears_for_fill(log: _Log, change: int) -> bool:
    """A client often deletes a collection in the transaction that writes it anew."""
    following = change + 1
    if following >= len(log.is_partial):
        return False
    return bool(log.is_partial[following] and log.changed[following] == log.changed[change])
