"""Item numbers for an endless stream of keys. A number is used again once the policy forgets it.

An absent key is known by its hash alone, so the cache keeps no evicted key alive. Two keys with one
hash may inherit each other's past, but never share a number while held.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.steps import AllSteps
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Integers, Items, Records
from cachebench.support.compiled import inline

NO_NUMBER = -1

_END = 0
_SEARCH = np.dtype([("hand", "i8"), ("reach", "i8"), ("found", "i8")])


class Numbering(NamedTuple):
    hashes: Integers
    sizes: Integers
    links: Items
    """Chains of numbers by hash: a link for each number, then their heads. A link counts from 1."""
    search: Records
    """A hand goes round the numbers below `reach`, and has `found` so many free in this round."""


def make_numbering(count: int, in_bytes: bool) -> Numbering:
    hashes, sizes = np.zeros(count, np.int64), np.zeros(count if in_bytes else 0, np.int64)
    search = np.array([(0, min(count, 64), 0)], _SEARCH)
    return Numbering(hashes, sizes, np.zeros(2 * count, np.int32), search)


@inline
def number_for(numbering: Numbering, state: AllSteps, key_hash: int, size: int) -> int:
    """The number of a key that is not held, or `NO_NUMBER` if too few are free."""
    links, head = numbering.links, _head_of(numbering, key_hash)
    place = head
    while links[place] != _END:
        item = as_index(links[place] - 1)
        if numbering.hashes[item] != key_hash or state.holds(item):
            place = item
        elif state.remembers(item) and size_of(numbering.sizes, item) == size:
            return item
        else:
            links[place] = links[item]
    item = _free_number(numbering, state)
    if item != NO_NUMBER:
        _unlink(numbering, item)
        numbering.hashes[item], links[item], links[head] = key_hash, links[head], item + 1
        if len(numbering.sizes):
            numbering.sizes[item] = size
    return item


@inline
def _free_number(numbering: Numbering, state: AllSteps) -> int:
    """The reach grows only while free numbers are scarce, since unused ones take no memory."""
    search, count = numbering.search[0], len(numbering.hashes)
    while True:
        if search["hand"] == search["reach"]:
            if 8 * search["found"] >= search["reach"]:
                search["hand"] = search["found"] = 0
            elif search["reach"] < count:
                search["reach"] = min(search["reach"] + search["reach"] // 4, count)
            else:
                return NO_NUMBER
        item = as_index(search["hand"])
        search["hand"] += 1
        if not state.holds(item) and not state.remembers(item):
            search["found"] += 1
            return item


@inline
def _unlink(numbering: Numbering, item: int) -> None:
    links, place = numbering.links, _head_of(numbering, numbering.hashes[item])
    while links[place] != _END:
        if links[place] == item + 1:
            links[place] = links[item]
            return
        place = as_index(links[place] - 1)


@inline
def _head_of(numbering: Numbering, key_hash: int) -> int:
    count = len(numbering.hashes)
    return count + (as_index(scramble(key_hash)) * count >> 32)
