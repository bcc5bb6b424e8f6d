"""Redis's keys over time: storing, evicting and expiring them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cachebench.servers.redis import tables
from cachebench.servers.redis.tables import END, HashTable
from cachebench.servers.state import (
    ServerState,
    hold,
    let_go,
    next_item,
    pass_by,
    room_at,
    settle,
)
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    after_delete,
    cause_of,
)
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    lifetime_at,
    operation_at,
    sets_lifetime,
)
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.support.arrays import Integers, Items, Record, Records
from cachebench.support.compiled import inline, kernel


class Rank(IntEnum):
    """How a maxmemory-policy picks among keys."""

    NONE = 0
    RANDOM = 1
    LRU = 2
    LFU = 3
    TTL = 4


# `used_at` is the second of the last use, or under LFU its minute.
ROW = [("next_key", "i4"), ("next_expiring", "i4"), ("used_at", "f8"), ("counter", "u1")]
STATE = [("pooled", "i8"), ("cursor", "i8")]

_NONE, _RANDOM, _LRU, _LFU = int(Rank.NONE), int(Rank.RANDOM), int(Rank.LRU), int(Rank.LFU)
_POOL = 16
_NEW_COUNTER, _TOP_COUNTER = 5, 255
_FULLEST_TABLE = 1.618  # Up to this load, a table does not grow beyond maxmemory.


class RedisSettings(NamedTuple):
    maxmemory: int
    entry_bytes: int
    bucket_bytes: int
    rank: int
    volatile_only: bool
    samples: int
    log_factor: int
    decay_minutes: int
    clock_offset: float
    """The seconds past a minute of the wall clock at the trace's time 0."""
    sweep_every: float
    sweep_keys: int
    stale_percent: int


class Keyspace(NamedTuple):
    server: ServerState
    settings: RedisSettings
    keys: HashTable
    expiring: HashTable
    pool: Records
    """The best candidates for eviction so far, the very best last."""
    sampled: Items
    dice: Integers


def make_keyspace(server: ServerState, settings: RedisSettings, seed: int) -> Keyspace:
    dice = make_dice(seed)
    salt = int(dice[0]) >> 8
    return Keyspace(
        server,
        settings,
        tables.make_table(server.rows["next_key"], salt),
        tables.make_table(server.rows["next_expiring"], salt),
        np.zeros(_POOL, [("badness", "f8"), ("item", "i8")]),
        np.zeros(settings.samples, np.int32),
        dice,
    )


@kernel
def serve(space: Keyspace) -> None:
    server, settings = space.server, space.settings
    stream, totals = server.stream, server.totals[0]
    next_sweep = stream.times[0]
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        _expect(space, stream.items[min(now + 4, len(stream.items) - 1)])
        if next_sweep <= time:
            sweeps = (time - next_sweep) // settings.sweep_every + 1
            _sweep(space, next_sweep, int(sweeps))
            next_sweep += sweeps * settings.sweep_every
        if totals["used"] > settings.maxmemory:
            _make_room(space, 0, time)
        row = server.rows[item]
        verdict = cause_of(row["fate"], time > row["deadline"])
        if verdict == HELD:
            _touch(space, row, time)
        elif row["fate"] == HELD:
            _remove(space, item, EXPIRED)
        ttl = lifetime_at(stream, now, np.inf)
        if operation == DELETE:
            if verdict == HELD:
                _remove(space, item, INVALIDATED)
            row["fate"] = after_delete(verdict)
        elif operation == PASS:
            verdict = pass_by(row)
        elif operation == EXPIRE:
            if verdict == HELD and sets_lifetime(stream, now):
                _set_deadline(space, item, time + ttl)
        elif verdict != HELD or operation != READ:
            _set(space, item, now, time, ttl)
        settle(server, now, verdict, totals["used"])


@inline
def _expect(space: Keyspace, item: int) -> None:
    tables.expect(space.keys, item)
    tables.expect(space.expiring, item)


@inline
def _set(space: Keyspace, item: int, now: int, time: float, ttl: float) -> None:
    """The new value is in memory before Redis checks the limit, and so is any old one."""
    row, settings = space.server.rows[item], space.settings
    replaces_in_place = row["fate"] == HELD and settings.entry_bytes == 0
    has_room = replaces_in_place or _make_room(space, room_at(space.server, now), time)
    if row["fate"] != HELD:
        if not has_room:
            row["fate"], row["deadline"] = NOT_ADMITTED, time + ttl
            return
        _add(space, space.keys, item)
        row["deadline"] = np.inf
        row["counter"], row["used_at"] = _NEW_COUNTER, _clock(settings, time)
    elif has_room:
        space.server.totals[0]["used"] -= row["room"]
        let_go(space.server, item, INVALIDATED)
    if has_room:
        hold(space.server, item, now)
        space.server.totals[0]["used"] += row["room"]
        _set_deadline(space, item, time + ttl)


@inline
def _set_deadline(space: Keyspace, item: int, deadline: float) -> None:
    row, totals = space.server.rows[item], space.server.totals[0]
    change = int(deadline < np.inf) - int(row["deadline"] < np.inf)
    if change > 0:
        _add(space, space.expiring, item)
    elif change < 0:
        tables.discard(space.expiring, item)
    totals["used"] += change * space.settings.entry_bytes
    row["deadline"] = deadline


@inline
def _add(space: Keyspace, table: HashTable, item: int) -> None:
    count, buckets = table.shape[0]["count"], table.shape[0]["buckets"]
    if count >= buckets:
        more = tables.buckets_for(count + 1)
        free = space.settings.maxmemory - space.server.totals[0]["used"]
        if more * space.settings.bucket_bytes <= free or count > _FULLEST_TABLE * buckets:
            _resize(space, table, more)
    tables.add(table, item)


@inline
def _resize(space: Keyspace, table: HashTable, buckets: int) -> None:
    growth = buckets - table.shape[0]["buckets"]
    space.server.totals[0]["used"] += growth * space.settings.bucket_bytes
    tables.resize(table, buckets)


@inline
def _remove(space: Keyspace, item: int, cause: int) -> None:
    row, totals = space.server.rows[item], space.server.totals[0]
    tables.discard(space.keys, item)
    totals["used"] -= row["room"]
    if row["deadline"] < np.inf:
        tables.discard(space.expiring, item)
        totals["used"] -= space.settings.entry_bytes
    let_go(space.server, item, cause)


@inline
def _clock(settings: RedisSettings, time: float) -> float:
    return np.floor((time + settings.clock_offset) / 60 if settings.rank == _LFU else time)  # type: ignore[no-any-return]


@inline
def _decayed(settings: RedisSettings, row: Record, minute: float) -> int:
    if settings.decay_minutes == 0:
        return int(row["counter"])
    return max(int(row["counter"]) - int((minute - row["used_at"]) / settings.decay_minutes), 0)


@inline
def _touch(space: Keyspace, row: Record, time: float) -> None:
    settings = space.settings
    clock = _clock(settings, time)
    if settings.rank == _LFU:
        counter = _decayed(settings, row, clock)
        odds = max(counter - _NEW_COUNTER, 0) * settings.log_factor + 1
        row["counter"] = min(counter + (roll(space.dice, odds) == 0), _TOP_COUNTER)
    row["used_at"] = clock


@inline
def _make_room(space: Keyspace, needed: int, time: float) -> bool:
    settings = space.settings
    candidates = space.expiring if settings.volatile_only else space.keys
    while space.server.totals[0]["used"] + needed > settings.maxmemory:
        if settings.rank == _NONE or candidates.shape[0]["count"] == 0:
            return False
        if settings.rank == _RANDOM:
            victim = tables.random_item(candidates, space.dice)
        else:
            victim = _best_candidate(space, candidates, _clock(settings, time))
        if victim != END:
            _remove(space, victim, EVICTED)
    return True


@inline
def _best_candidate(space: Keyspace, candidates: HashTable, clock: float) -> int:
    """A candidate keeps the badness that it had when it was sampled, even if it is used since."""
    settings, rows, totals = space.settings, space.server.rows, space.server.totals[0]
    for place in range(tables.sample(candidates, space.dice, space.sampled)):
        row = rows[space.sampled[place]]
        if settings.rank == _LRU:
            badness = clock - row["used_at"]
        elif settings.rank == _LFU:
            badness = -_decayed(settings, row, clock)
        else:
            badness = -row["deadline"]
        totals["pooled"] = _offer(space.pool, totals["pooled"], badness, space.sampled[place])
    while totals["pooled"]:
        totals["pooled"] -= 1
        item: int = space.pool[totals["pooled"]]["item"]
        is_candidate = rows[item]["deadline"] < np.inf or not settings.volatile_only
        if rows[item]["fate"] == HELD and is_candidate:
            _expect(space, space.pool[max(totals["pooled"] - 1, 0)]["item"])
            return item
    return END


@inline
def _offer(pool: Records, pooled: int, badness: float, item: int) -> int:
    """Put `item` below all that are as bad. A full pool loses its least. Gives the pool's size."""
    if pooled == _POOL and badness <= pool[0]["badness"]:
        return pooled
    if pooled < _POOL:
        place = pooled
        while place > 0 and pool[place - 1]["badness"] >= badness:
            pool[place], place = pool[place - 1], place - 1
    else:
        place = 0
        while place < _POOL - 1 and pool[place + 1]["badness"] < badness:
            pool[place], place = pool[place + 1], place + 1
    pool[place]["badness"], pool[place]["item"] = badness, item
    return min(pooled + 1, _POOL)


@inline
def _sweep(space: Keyspace, time: float, sweeps: int) -> None:
    """The background work of `sweeps` ticks. Each looks at more keys while many have expired."""
    settings, table, totals = space.settings, space.expiring, space.server.totals[0]
    shape = table.shape[0]
    # After a long silence only the last ticks matter, since they go round the whole table.
    skipped = max(sweeps - 2 - shape["count"] // settings.sweep_keys, 0)
    for tick in range(skipped, sweeps):
        moment, goes_on = time + tick * settings.sweep_every, True
        while goes_on and shape["count"]:
            wanted, seen, expired = min(shape["count"], settings.sweep_keys), 0, 0
            for _ in range(20 * wanted):
                item = table.heads[totals["cursor"] & (shape["buckets"] - 1)]
                totals["cursor"] += 1
                tables.expect_items(table, totals["cursor"] + 8, 1)
                while item != END:
                    following = table.links[item]
                    if moment > space.server.rows[item]["deadline"]:
                        _remove(space, item, EXPIRED)
                        expired += 1
                    item, seen = following, seen + 1
                if seen >= wanted:
                    break
            goes_on = seen == 0 or 100 * expired // seen > settings.stale_percent
    for sparse in (space.keys, table):
        count, buckets = sparse.shape[0]["count"], sparse.shape[0]["buckets"]
        if buckets > tables.SMALLEST and 10 * count < buckets:
            _resize(space, sparse, tables.buckets_for(count))
