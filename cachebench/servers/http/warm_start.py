"""What a log's cache status shows to have been in the cache when the log began."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from cachebench.servers.http.log import Log
from cachebench.servers.http.values import Values, combinations, rows_by_code
from cachebench.simulator.buffers import look_ahead_in
from cachebench.simulator.events import EventStream
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes, Status
from cachebench.trace.rekeying import TRACKING_PARAMS, with_sorted_params, without_params

MAY_PREDATE = "may_predate"
"""The attribute in which a prepared trace keeps `may_predate`, since a part of it shows less."""

_FEW = 0.002  # Of the requests.
_CLOSE = 300  # Requests.
_HARDLY = 0.2  # Of the share in which other first requests miss.
_LASTING = 0.15  # The share that comes in the second half of the log.
_HIT, _MISS, _EXPIRED = int(Status.HIT), int(Status.MISS), int(Status.EXPIRED)
_FIRST_RUN = np.dtype([("first", "i8"), ("last_hit", "f8"), ("end", "f8"), ("state", "i8")])
_UNSEEN, _HITTING, _HELD, _ABSENT = range(4)


class Seeds(NamedTuple):
    """The entries that were in the cache when the log began, the least recently used first."""

    events: Integers
    """The first event of each."""
    fresh_until: Floats


def may_predate(log: Log, entry: Items) -> Flags:
    """For each request, whether a logged hit would show that its `entry` is older than the log.

    It does not once the entry has missed, nor if the server that wrote the log answered it from
    another entry, as one with a coarser key does.
    """
    found, status = np.zeros(log.requests, np.bool_), log.status
    if status is None:
        return found
    if (file := log.attribute("file")) is not None:
        entry, _ = combinations(entry, file.codes[: log.requests])
    states, is_first = np.zeros(int(entry.max()) + 1, np.uint8), np.zeros_like(found)
    _follow_to_first_miss(
        frozen(entry, np.int32), frozen(status, np.uint8), states, is_first, found
    )
    is_looked_up, missed = (status >= _HIT) & (status <= _EXPIRED), status == _MISS
    if np.count_nonzero(is_first & ~missed) > _FEW * np.count_nonzero(is_looked_up):
        rows = np.flatnonzero(is_looked_up)
        entry, is_first, missed = entry[rows], is_first[rows], missed[rows]
        for family, kind in _families(log, rows):
            is_joined = np.zeros(len(states), np.bool_)
            is_joined[entry[_answered_by_siblings(family, kind, is_first, missed)]] = True
            found[rows[is_joined[entry]]] = False
    return found


def _families(log: Log, rows: Integers) -> Iterator[tuple[Items, Items]]:
    """Ways in which a key may join requests. Each numbers their families, and their kinds."""
    targets, codes = log.target.texts, log.target.codes[rows]

    def numbered(texts: pl.Series) -> Items:
        return Values(codes, texts).distinct().codes

    yield log.url.codes[rows], np.zeros(len(rows), np.int32)
    tidy = targets.str.to_lowercase().str.replace(r"/+(\?|$)", "${1}")
    untracked = without_params(tidy, TRACKING_PARAMS)
    yield (
        numbered(with_sorted_params(untracked)),
        (untracked != tidy).to_numpy()[codes] * np.int32(1),
    )
    if (size := log.trace.size) is not None:
        paths, names = tidy.str.replace(r"\?.*", ""), tidy.str.replace_all(r"^[^?]*|=[^&]*", "")
        _, sizes = np.unique(size, return_inverse=True)
        yield combinations(numbered(paths), sizes[log.trace.item[rows]])[0], numbered(names)


def _answered_by_siblings(family: Items, kind: Items, is_first: Flags, missed: Flags) -> Flags:
    """The first requests of the kinds that hardly ever miss just after another of their family.

    A warm cache also does that, but for a kind whose new entries soon run out.
    """
    places, previous = np.arange(len(family)), np.empty(len(family), np.int64)
    latest = np.full(int(family.max()) + 1, -1)
    _find_previous(frozen(family, np.int32), latest, previous)
    follows, leads = is_first & (previous >= 0), is_first & (previous < 0)
    is_close = follows & (places - previous <= _CLOSE)
    close, misses, late, whole = (
        np.bincount(kind, chosen)
        for chosen in (is_close, is_close & missed, follows & (places > len(places) / 2), follows)
    )
    joins = (misses < _HARDLY * missed[leads].mean() * close) & (late > _LASTING * whole)
    return np.asarray(follows & joins[kind])


def seeds_of(
    stream: EventStream, status: Codes, tick: float, could_hold: Callable[[Integers], Flags]
) -> Seeds:
    """Entries whose first lookup was logged as a hit or as expired.

    One that is asked for sooner is taken to have been used more recently. One that hit stays fresh
    until some time between its last hit and its first expiry in the log, and for no longer than
    one lifetime. `status` is by event, and `could_hold` says which first events the settings allow.
    """
    runs = np.zeros(stream.catalogue, _FIRST_RUN)
    runs["end"] = np.inf
    _find_first_runs(stream.items, stream.times, frozen(status, np.uint8), tick, runs)
    runs = runs[(runs["state"] == _HITTING) | (runs["state"] == _HELD)]
    runs = runs[could_hold(runs["first"])]
    runs = runs[np.argsort(-runs["first"])]
    start, events = stream.times[0], runs["first"]
    latest = np.minimum(start + np.minimum(stream.lifetimes[events], 1e11), runs["end"])
    earliest = np.where(runs["last_hit"] <= latest + 1, runs["last_hit"], stream.times[events])
    drawn = earliest + np.random.default_rng(0).random(len(runs)) * (latest - earliest)
    fresh_until = np.where(status[events] == _HIT, np.minimum(drawn, latest), start - 1)
    return Seeds(frozen(events, np.int64), frozen(fresh_until, np.float64))


def seeds_within(seeds: Seeds, rooms: Integers, limits: Integers, cache: Items) -> Seeds:
    """The most recently used that fit. `rooms` and `cache` are by seed, and `limits` by cache."""
    fits = np.zeros(len(rooms), np.bool_)
    for number, places in rows_by_code(cache):
        fits[places] = np.cumsum(rooms[places][::-1])[::-1] <= limits[number]
    return Seeds(frozen(seeds.events[fits], np.int64), frozen(seeds.fresh_until[fits], np.float64))


@kernel
def _follow_to_first_miss(
    entry: Items, status: Codes, states: Codes, is_first: Flags, is_before_miss: Flags
) -> None:
    for request in range(len(entry)):
        if status[request] in (_HIT, _MISS, _EXPIRED):
            state = states[entry[request]]
            has_missed = (state == _ABSENT) | (status[request] == _MISS)
            is_first[request], is_before_miss[request] = state == _UNSEEN, not has_missed
            states[entry[request]] = _ABSENT if has_missed else _HITTING


@kernel
def _find_first_runs(
    items: Items, times: Floats, status: Codes, tick: float, runs: Records
) -> None:
    for event in range(len(items)):
        look_ahead_in(items, event, runs)
        run, said = runs[items[event]], status[event]
        if said not in (_HIT, _MISS, _EXPIRED):
            continue
        if run["state"] == _UNSEEN:
            run["first"], run["state"] = event, _ABSENT if said == _MISS else _HITTING
        if run["state"] != _HITTING:
            continue
        if said == _HIT:
            run["last_hit"] = times[event]
        elif said == _EXPIRED:
            run["end"], run["state"] = times[event] - 1, _HELD
        else:  # A request that waited for a fetch can be logged just before the one that made it.
            run["state"] = _ABSENT if times[event] - times[run["first"]] <= tick else _HELD


@kernel
def _find_previous(family: Items, latest: Integers, previous: Integers) -> None:
    for place in range(len(family)):
        look_ahead_in(family, place, latest)
        previous[place], latest[family[place]] = latest[family[place]], place
