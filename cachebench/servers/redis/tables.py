"""Redis's chained hash table. Its shape decides which keys are sampled, and takes memory."""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.structures.chance import roll, scramble
from cachebench.support.arrays import Integers, Items, Records
from cachebench.support.compiled import inline, prefetch_row

END = -1
SMALLEST = 4
_SHAPE = [("buckets", "i8"), ("count", "i8"), ("salt", "i8"), ("draws", "i8")]


class HashTable(NamedTuple):
    heads: Items
    """The first item of each bucket."""
    links: Items
    """The item after each item in its bucket."""
    shape: Records
    """One row: the `buckets` in use, the `count` of items, the hash's `salt`, and its `draws`."""


def make_table(links: Items, salt: int) -> HashTable:
    shape = np.array([(SMALLEST, 0, salt, 0)], _SHAPE)
    return HashTable(np.full(2 * max(len(links), SMALLEST), END, np.int32), links, shape)


@inline
def _bucket_of(table: HashTable, item: int) -> int:
    shape = table.shape[0]
    return scramble(item + shape["salt"]) & (shape["buckets"] - 1)  # type: ignore[no-any-return]


@inline
def expect(table: HashTable, item: int) -> None:
    """Start to load the bucket of an item that may soon come or go."""
    prefetch_row(table.heads, _bucket_of(table, item))


@inline
def expect_items(table: HashTable, first: int, span: int) -> None:
    """Start to load the first item of each of `span` buckets."""
    for bucket in range(first, first + span):
        prefetch_row(table.links, table.heads[bucket & (table.shape[0]["buckets"] - 1)])


@inline
def add(table: HashTable, item: int) -> None:
    bucket = _bucket_of(table, item)
    table.links[item], table.heads[bucket] = table.heads[bucket], item
    table.shape[0]["count"] += 1


@inline
def discard(table: HashTable, item: int) -> None:
    bucket = _bucket_of(table, item)
    before = table.heads[bucket]
    if before == item:
        table.heads[bucket] = table.links[item]
    else:
        while table.links[before] != item:
            before = table.links[before]
        table.links[before] = table.links[item]
    table.shape[0]["count"] -= 1


@inline
def buckets_for(count: int) -> int:
    buckets = SMALLEST
    while buckets < count:
        buckets *= 2
    return buckets


@inline
def resize(table: HashTable, buckets: int) -> None:
    shape, waiting = table.shape[0], END
    for bucket in range(shape["buckets"]):
        while table.heads[bucket] != END:
            item = table.heads[bucket]
            table.heads[bucket] = table.links[item]
            table.links[item], waiting = waiting, item
    shape["buckets"], shape["count"] = buckets, 0
    while waiting != END:
        following = table.links[waiting]
        add(table, waiting)
        waiting = following


@inline
def random_item(table: HashTable, dice: Integers) -> int:
    """A random item of a random bucket that has any. The table must not be empty."""
    item = END
    while item == END:
        item = table.heads[roll(dice, table.shape[0]["buckets"])]
    chosen, seen = item, 1
    while table.links[item] != END:
        item, seen = table.links[item], seen + 1
        if roll(dice, seen) == 0:
            chosen = item
    return chosen


@inline
def _draw_start(table: HashTable, span: int) -> int:
    """A random bucket: the hash of a number that no item has, so the next ones can load early."""
    shape = table.shape[0]
    shape["draws"] += 1
    expect(table, -shape["draws"] - 2)
    expect_items(table, _bucket_of(table, -shape["draws"] - 1), span)
    return _bucket_of(table, -shape["draws"])


@inline
def sample(table: HashTable, dice: Integers, found: Items) -> int:
    """Fill `found` from neighbouring buckets, and give how many there are. It may come up short."""
    buckets = table.shape[0]["buckets"]
    wanted = min(len(found), table.shape[0]["count"])
    bucket, seen, empty_run = _draw_start(table, 2 * wanted), 0, 0
    for _ in range(10 * wanted):
        item = table.heads[bucket]
        empty_run = empty_run + 1 if item == END else 0
        if empty_run >= 5 and empty_run > wanted:
            bucket, empty_run = roll(dice, buckets), 0
        while item != END:
            place = seen if seen < wanted else roll(dice, seen + 1)
            if place < wanted:
                found[place] = item
            item, seen = table.links[item], seen + 1
        if seen >= wanted:
            break
        bucket = (bucket + 1) & (buckets - 1)
    return min(seen, wanted)
