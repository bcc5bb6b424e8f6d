"""nginx's cache: files in LRU order, which only a separate cache manager ever trims.

One manager serves all the zones. Between its rounds they outgrow `max_size`, and inactive entries
still hit. Checked against ngx_http_file_cache.c, ngx_http_upstream.c and ngx_slab.c of 1.22.1.
"""

from typing import NamedTuple

import numpy as np

from cachebench.servers.http.columns import number_at
from cachebench.servers.http.warm_start import Seeds
from cachebench.servers.state import (
    ServerState,
    hold,
    item_soon,
    let_go,
    next_item,
    pass_by,
    settle,
)
from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    UNCACHEABLE,
    after_delete,
    cause_of,
)
from cachebench.simulator.event_log import REVALIDATED, STALE, WAITED, log_refetch
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    latency_at,
    operation_at,
    version_at,
)
from cachebench.simulator.fetches import (
    CANCELLED,
    Fetches,
    cancel_fetches,
    next_arrival,
    start_fetch,
    take_arrival,
)
from cachebench.simulator.structures.lists import (
    LINKS,
    link_before,
    oldest_in,
    prefetch_neighbours,
    unlink_and_prefetch,
)
from cachebench.support.arrays import Floats, Items, Records
from cachebench.support.compiled import inline, kernel
from cachebench.trace.events import Codes

LONGEST_SLEEP = 10.0
BYPASSES, IS_UNCHANGED = np.uint8(1), np.uint8(2)
"""An event's marks. Its response is unchanged if a revalidation would move no body."""

# An entry has a key while `uses` is above 0. `updater` is 1 + the event whose fetch has its lock.
ROW = [*LINKS, ("idle_after", "f8"), ("stale_until", "f8"), ("updater", "i8")]
ROW += [("uses", "u2"), ("zone", "u4")]
ZONE = np.dtype(
    [
        (name, "i8")
        for name in ("max_size", "most_keys", "manager_files", "used", "keys", "watermark")
    ]
    + [("inactive", "f8"), ("manager_sleep", "f8")]
)
RULE = np.dtype(
    [("lock_timeout", "f8"), ("lock_age", "f8"), ("min_uses", "i4")]
    + [
        (name, "?") for name in ("lock", "serves_while_updating", "background_update", "revalidate")
    ],
    align=True,
)


class Cache(NamedTuple):
    zones: Records
    """The list of zone n ends in the row after the entries' by n."""
    rules: Records
    rule: Items
    """For each event, as are the next three."""
    marks: Codes
    stale_for: Floats
    """The response's stale-while-revalidate."""
    stale_on_failure: Floats
    fetches: Fetches


@kernel
def serve(server: ServerState, cache: Cache, seeds: Seeds, first_round: float) -> None:
    stream, rows, next_round = server.stream, server.rows, first_round
    for seed in range(len(seeds.events)):
        _seed(server, cache, seeds.events[seed], np.floor(seeds.fresh_until[seed]))
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        prefetch_neighbours(rows, item_soon(server, now))
        while min(next_round, next_arrival(cache.fetches)) <= time:
            arrival = next_arrival(cache.fetches)
            if arrival <= next_round:
                event, _ = take_arrival(cache.fetches, stream.items)
                if event != CANCELLED:
                    _store(server, cache, event, np.floor(arrival))
            else:
                next_round = _manage(server, cache, next_round, min(time, arrival))
        row, second = rows[item], np.floor(time)
        verdict = cause_of(row["fate"], second > row["deadline"])
        if verdict == EVICTED and second >= row["idle_after"]:
            verdict = EXPIRED
        fetches = False
        if operation == DELETE:
            if row["uses"]:
                _forget(server, cache, item, INVALIDATED)
            cancel_fetches(cache.fetches, item, now)
            row["fate"], row["updater"] = after_delete(verdict), 0
        elif operation == EXPIRE:
            if verdict == HELD:
                row["deadline"] = second + stream.lifetimes[now]
        elif operation == PASS or cache.marks[now] & BYPASSES:
            verdict, fetches = pass_by(row), operation != PASS and stream.lifetimes[now] > 0
        else:
            _use_key(server, cache, item, second)
            fetches = operation != READ and row["uses"] >= cache.rules[cache.rule[now]]["min_uses"]
            if operation == READ and verdict != HELD:
                verdict, fetches = _without_a_fresh_file(server, cache, now, verdict)
        if operation == READ:
            _log_hidden_fetch(server, now, verdict, fetches)
        if fetches and operation == READ and latency_at(stream, now) > 0:
            start_fetch(cache.fetches, item, now, time + latency_at(stream, now), False)
        elif fetches:
            _store(server, cache, now, second)
        settle(server, now, verdict, server.totals[0]["used"])


@inline
def _without_a_fresh_file(
    server: ServerState, cache: Cache, now: int, cause: int
) -> tuple[int, bool]:
    """The verdict on a read, and whether it starts a fetch that may be stored."""
    stream, rule = server.stream, cache.rules[cache.rule[now]]
    row, time = server.rows[as_index(stream.items[now])], stream.times[now]
    holder = row["updater"] - 1
    if row["fate"] == HELD:  # The lock does not hold back requests for an expired file.
        may_be_stale = rule["serves_while_updating"] or np.floor(time) <= row["stale_until"]
        if holder < 0:
            row["updater"] = now + 1
        if may_be_stale and (holder >= 0 or rule["background_update"]):
            server.log.answers[now] = STALE
            return HELD, holder < 0
        if np.floor(time) <= row["deadline"] + number_at(cache.stale_on_failure, now):
            server.log.answers[now] = STALE
            return HELD, True
        if rule["revalidate"] and cache.marks[now] & IS_UNCHANGED:
            server.log.answers[now] = REVALIDATED
        return cause, True
    if row["uses"] < rule["min_uses"]:
        row["fate"] = NOT_ADMITTED if stream.lifetimes[now] > 0 else UNCACHEABLE
        row["deadline"] = np.floor(time) + stream.lifetimes[now]
        return cause, False
    if rule["lock"] and holder >= 0:
        began, takes = stream.times[holder], latency_at(stream, holder)
        if began + min(takes, rule["lock_age"]) - time > rule["lock_timeout"]:
            return cause, False
        if takes <= rule["lock_age"] and stream.lifetimes[holder] > 0:
            server.log.answers[now] = WAITED
            return HELD, False
    if rule["lock"]:
        row["updater"] = now + 1
    return cause, True


@inline
def _log_hidden_fetch(server: ServerState, now: int, verdict: int, fetches: bool) -> None:
    """One in the background, one that failed, or one for a further slice of a request."""
    stream = server.stream
    is_further = len(stream.is_request) > 0 and not stream.is_request[now]
    if fetches if verdict == HELD else is_further:
        size = size_of(stream.bytes, version_at(stream, now))
        log_refetch(server.log, stream.times[now], as_index(stream.items[now]), size)


@inline
def _seed(server: ServerState, cache: Cache, event: int, deadline: float) -> None:
    item = as_index(server.stream.items[event])
    _use_key(server, cache, item, np.floor(server.stream.times[0]))
    _keep_file(server, cache, event, deadline)


@inline
def _use_key(server: ServerState, cache: Cache, item: int, second: float) -> None:
    """Every URL that is asked for takes a key, and in a full zone pushes out the oldest."""
    rows, row = server.rows, server.rows[item]
    zone, end = cache.zones[row["zone"]], server.stream.catalogue + row["zone"]
    if row["uses"]:
        unlink_and_prefetch(rows, item)
    else:
        if zone["keys"] >= zone["most_keys"]:
            zone["watermark"] = zone["keys"] - zone["keys"] // 8
            _forget(server, cache, oldest_in(rows, end), EVICTED)
        zone["keys"] += 1
    link_before(rows, end, item)
    row["uses"], row["idle_after"] = min(row["uses"] + 1, 1023), second + zone["inactive"]


@inline
def _store(server: ServerState, cache: Cache, event: int, second: float) -> None:
    """The response to `event` has come."""
    item, lifetime = as_index(server.stream.items[event]), server.stream.lifetimes[event]
    row = server.rows[item]
    if row["updater"] == event + 1:
        row["updater"] = 0
    if lifetime > 0:
        if row["uses"] == 0 or cache.marks[event] & BYPASSES:
            _use_key(server, cache, item, second)
        _keep_file(server, cache, event, second + lifetime)
    elif row["fate"] != HELD:
        row["fate"] = UNCACHEABLE
        if row["uses"] and cache.rules[cache.rule[event]]["min_uses"] == 1:
            _forget(server, cache, item, EVICTED)  # There is no count to remember.


@inline
def _keep_file(server: ServerState, cache: Cache, event: int, deadline: float) -> None:
    item = as_index(server.stream.items[event])
    row = server.rows[item]
    _remove_file(server, cache, item, EXPIRED)
    hold(server, item, event)
    cache.zones[row["zone"]]["used"] += row["room"]
    server.totals[0]["used"] += row["room"]
    row["deadline"], row["stale_until"] = deadline, deadline + number_at(cache.stale_for, event)


@inline
def _remove_file(server: ServerState, cache: Cache, item: int, cause: int) -> None:
    row = server.rows[item]
    if row["fate"] == HELD:
        let_go(server, item, cause)
        cache.zones[row["zone"]]["used"] -= row["room"]
        server.totals[0]["used"] -= row["room"]


@inline
def _forget(server: ServerState, cache: Cache, item: int, cause: int) -> None:
    row = server.rows[item]
    unlink_and_prefetch(server.rows, item)
    row["uses"] = 0
    cache.zones[row["zone"]]["keys"] -= 1
    _remove_file(server, cache, item, cause)


@inline
def _manage(server: ServerState, cache: Cache, time: float, quiet_until: float) -> float:
    """One round of the cache manager. Gives the time of the next."""
    sleep, keys = LONGEST_SLEEP, 0
    for number in range(len(cache.zones)):
        keys += cache.zones[number]["keys"]
        sleep = min(sleep, _trim(server, cache, number, np.floor(time)))
    idle_rounds = 0.0 if keys else (quiet_until - time) // LONGEST_SLEEP
    return time + sleep + idle_rounds * LONGEST_SLEEP


@inline
def _trim(server: ServerState, cache: Cache, number: int, second: float) -> float:
    """Gives the seconds that the manager may sleep.

    It settles that time before it trims to size, so it may sleep on an entry that it then removes.
    """
    rows, zone, end = server.rows, cache.zones[number], server.stream.catalogue + number
    removed, sleep, cause = 0, LONGEST_SLEEP, EXPIRED
    while zone["keys"] > 0 and removed < zone["manager_files"]:
        oldest = oldest_in(rows, end)
        left = rows[oldest]["idle_after"] - second
        if cause == EXPIRED and left > 0:
            sleep, cause = min(max(left, 1.0), LONGEST_SLEEP), EVICTED
        if (
            cause == EVICTED
            and zone["used"] < zone["max_size"]
            and zone["keys"] < zone["watermark"]
        ):
            break
        _forget(server, cache, oldest, cause)
        removed += 1
    return sleep if removed < zone["manager_files"] else float(zone["manager_sleep"])
