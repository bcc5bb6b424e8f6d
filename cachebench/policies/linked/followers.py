"""For each item, those that most often came within a few requests after it."""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import inline

FOLLOWERS = 8
REACH = 3
"""An item follows so many requests before it."""

_MEMORY = 64  # An item's counts are halved when it has had this many requests.
_ROW = np.dtype([("items", "i4", FOLLOWERS), ("counts", "f4", FOLLOWERS), ("requests", "f4")])


class Followers(NamedTuple):
    rows: Records
    latest: Items
    """The last `REACH` items of each client, newest first, or -1."""


def make_followers(items: int, clients: int) -> Followers:
    return Followers(np.zeros(items, _ROW), np.full(clients * REACH, -1, np.int32))


@inline
def note_follower(followers: Followers, client: int, item: int) -> None:
    """Count a request for `item` as following the latest of its client."""
    latest, first = followers.latest, client * REACH
    if latest[first] == item:
        return
    moved = item
    for place in range(first, first + REACH):
        leader, latest[place] = int(latest[place]), moved
        if leader < 0 or leader == item:
            break
        _count(followers.rows, as_index(leader), item)
        moved = leader
    row = followers.rows[item]
    row["requests"] += 1
    if row["requests"] >= _MEMORY:
        row["requests"] /= 2
        for slot in range(FOLLOWERS):
            row["counts"][slot] /= 2


@inline
def _count(rows: Records, leader: int, item: int) -> None:
    """With no slot free, a newcomer wears down the rarest follower before it replaces it."""
    items, counts, rarest = rows[leader]["items"], rows[leader]["counts"], 0
    for slot in range(FOLLOWERS):
        if items[slot] == item:
            counts[slot] += 1
            return
        if counts[slot] < counts[rarest]:
            rarest = slot
    if counts[rarest] > 1:
        counts[rarest] -= 0.5
    else:
        items[rarest], counts[rarest] = item, 1
