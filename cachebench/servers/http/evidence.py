"""What a log's cache status shows beyond the settings: what is never stored, and what was there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cachebench.servers.http.log import Log
from cachebench.servers.http.uncacheable import Lookups, find_uncacheable
from cachebench.servers.http.values import combinations, rows_by_code
from cachebench.simulator.events import EventStream
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes, Status

NEVER_STORED = "never_stored"
"""The attribute that marks the requests whose URL goes on missing where others would hit."""

_HIT, _MISS, _EXPIRED = int(Status.HIT), int(Status.MISS), int(Status.EXPIRED)
_FIRST_RUN = np.dtype([("first", "i8"), ("last_hit", "f8"), ("end", "f8"), ("state", "i8")])
_UNSEEN, _HITTING, _HELD, _ABSENT = range(4)


class Seeds(NamedTuple):
    """The entries that were in the cache when the log began, the least recently used first."""

    events: Integers
    """The first event of each."""
    fresh_until: Floats


def never_stored(log: Log, entry: Items, cache: Items) -> Flags:
    """For each request. Each of a server's caches, by its number in `cache`, is judged apart."""
    if (known := log.attribute(NEVER_STORED)) is not None:
        return known.test(lambda marks: marks != "").holds[: log.requests]
    details, found = log.trace.details, np.zeros(log.requests, np.bool_)
    if details.status is None:
        return found
    status = details.status if details.ttl is None else details.status * (details.ttl != 0)
    for number, rows in rows_by_code(cache[: log.requests]):
        if number >= 0:
            item, example = combinations(log.url.codes[rows], entry[rows])
            response = None if details.response is None else details.response[rows]
            directory = log.directory[rows[example]].astype(np.int64)
            lookups = Lookups(log.trace.spread_time[rows], item, status[rows], response, directory)
            found[rows] = find_uncacheable(lookups)[item]
    return found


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


def seeds_within(seeds: Seeds, rooms: Integers, limits: Integers, cache: Integers) -> Seeds:
    """The most recently used that fit. `rooms` and `cache` are by seed, and `limits` by cache."""
    fits = np.zeros(len(rooms), np.bool_)
    for number, places in rows_by_code(cache):
        fits[places] = np.cumsum(rooms[places][::-1])[::-1] <= limits[number]
    return Seeds(frozen(seeds.events[fits], np.int64), frozen(seeds.fresh_until[fits], np.float64))


@kernel
def _find_first_runs(
    items: Items, times: Floats, status: Codes, tick: float, runs: Records
) -> None:
    for event in range(len(items)):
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
