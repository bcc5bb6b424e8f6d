"""Redis's keys in memory: storing, evicting and expiring them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cachebench.servers.redis import tables
from cachebench.servers.redis.tables import END, HashTable
from cachebench.servers.state import ServerState, hold, let_go
from cachebench.simulator.causes import EVICTED, EXPIRED, HELD, INVALIDATED
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.support.arrays import Integers, Items, Record, Records
from cachebench.support.compiled import inline


class Rank(IntEnum):
    """How a maxmemory-policy picks among keys."""

    NONE = 0
    RANDOM = 1
    LRU = 2
    LFU = 3
    TTL = 4
    LRM = 5


ROW = [
    ("next_key", "i4"),
    ("next_expiring", "i4"),
    ("used_at", "f8"),  # The second of the last use, or under LFU its minute.
    ("counter", "u1"),
    ("filled_at", "f8"),  # Until then a fill is on its way, and reads miss with `fill_cause`.
    ("fill_cause", "u1"),
    ("fill_uses", "u1"),  # The commands of a fill after its first.
    ("is_refilled", "?"),
    ("surveyed_counter", "i2"),
    ("was_surveyed", "?"),
    ("loss", "u1"),
]
STATE = [("pooled", "i8"), ("cursor", "i8"), ("refused", "i8")]
STATE += [("lasting", "i8"), ("lasting_first", "i8"), ("lasting_peak", "i8")]
"""`lasting` are the bytes of the keys without a time to live."""
LOST_LASTING, LOST_EXPIRING = 1, 2
"""The `loss` of an evicted key that the application does not store again."""

_NONE, _RANDOM, _LRU, _LFU, _TTL, _LRM = map(int, Rank)
_POOL = 16
NEW_COUNTER, _TOP_COUNTER = 5, 255
_FULLEST_TABLE = 1.618  # Up to this load, a table does not grow beyond maxmemory.


class RedisSettings(NamedTuple):
    maxmemory: int
    ttl_bytes: int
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
    first_logged: int
    """The first event after any history."""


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


@inline
def expect(space: Keyspace, item: int) -> None:
    tables.expect(space.keys, item)
    tables.expect(space.expiring, item)


@inline
def store(space: Keyspace, item: int, now: int, time: float, deadline: float) -> None:
    """Add the key of event `now`, or give it a new value."""
    row = space.server.rows[item]
    if row["fate"] == HELD:
        _count(space, row, -1)
        let_go(space.server, item, INVALIDATED)
    else:
        _add(space, space.keys, item)
        row["deadline"], row["counter"] = np.inf, NEW_COUNTER
    row["used_at"] = _clock(space.settings, time)
    hold(space.server, item, now)
    _count(space, row, 1)
    set_deadline(space, item, deadline)


@inline
def set_deadline(space: Keyspace, item: int, deadline: float) -> None:
    row = space.server.rows[item]
    if deadline < np.inf and row["deadline"] == np.inf:
        _add(space, space.expiring, item)
    elif deadline == np.inf and row["deadline"] < np.inf:
        tables.discard(space.expiring, item)
    _count(space, row, -1)
    row["deadline"] = deadline
    _count(space, row, 1)


@inline
def _count(space: Keyspace, row: Record, sign: int) -> None:
    totals, expires = space.server.totals[0], row["deadline"] < np.inf
    totals["used"] += sign * (row["room"] + expires * space.settings.ttl_bytes)
    totals["lasting"] += sign * row["room"] * (not expires)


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
def remove(space: Keyspace, item: int, cause: int) -> None:
    row = space.server.rows[item]
    tables.discard(space.keys, item)
    if row["deadline"] < np.inf:
        tables.discard(space.expiring, item)
    _count(space, row, -1)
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
def touch(space: Keyspace, row: Record, time: float) -> None:
    settings = space.settings
    clock = _clock(settings, time)
    if settings.rank == _LFU:
        counter = _decayed(settings, row, clock)
        odds = max(counter - NEW_COUNTER, 0) * settings.log_factor + 1
        row["counter"] = min(counter + (roll(space.dice, odds) == 0), _TOP_COUNTER)
    if settings.rank != _LRM:
        row["used_at"] = clock


@inline
def make_room(space: Keyspace, needed: int, time: float) -> bool:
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
            row, now = space.server.rows[victim], space.server.totals[0]["now"]
            if not row["is_refilled"] and (row["was_surveyed"] or now >= settings.first_logged):
                row["loss"] |= LOST_EXPIRING if row["deadline"] < np.inf else LOST_LASTING
            remove(space, victim, EVICTED)
    return True


@inline
def _best_candidate(space: Keyspace, candidates: HashTable, clock: float) -> int:
    """A candidate keeps the badness that it had when it was sampled, even if it is used since."""
    settings, rows, totals = space.settings, space.server.rows, space.server.totals[0]
    for place in range(tables.sample(candidates, space.dice, space.sampled)):
        row = rows[space.sampled[place]]
        if settings.rank in (_LRU, _LRM):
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
            expect(space, space.pool[max(totals["pooled"] - 1, 0)]["item"])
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
def sweep(space: Keyspace, time: float, sweeps: int) -> None:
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
                        remove(space, item, EXPIRED)
                        expired += 1
                    item, seen = following, seen + 1
                if seen >= wanted:
                    break
            goes_on = seen == 0 or 100 * expired // seen > settings.stale_percent
    for sparse in (space.keys, table):
        count, buckets = sparse.shape[0]["count"], sparse.shape[0]["buckets"]
        if buckets > tables.SMALLEST and 10 * count < buckets:
            _resize(space, sparse, tables.buckets_for(count))
