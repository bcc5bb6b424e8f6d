"""Linked lists as queues, numbered from 1, that know the room their items take.

An item is in at most one of them.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.policy import Run
from cachebench.simulator.steps import Space
from cachebench.simulator.structures.lists import LINKS, link_before, start_lists, unlink
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline

NOWHERE = 0

_NODE = np.dtype([*LINKS, ("queue", "u2"), ("uses", "u2")], align=True)


class Queues(NamedTuple):
    nodes: Records
    """A row for each item. Its `uses` is the policy's to count with."""
    filled: Integers
    """The room that each queue's items take."""
    sizes: Integers


def make_queues(space: Space | Run, count: int) -> Queues:
    items = space.trace.items if isinstance(space, Run) else space.items
    nodes = np.zeros(items + count, _NODE)
    start_lists(nodes, count)
    return Queues(nodes, np.zeros(count + 1, np.int64), space.sizes)


@inline
def queue_of(queues: Queues, item: int) -> int:
    return as_index(queues.nodes[item]["queue"])


@inline
def end(queues: Queues, queue: int) -> int:
    """The row that comes before the oldest of `queue`, and after its newest."""
    return len(queues.nodes) - queue


@inline
def newer_than(queues: Queues, item: int) -> int:
    return as_index(queues.nodes[item]["newer"])


@inline
def oldest(queues: Queues, queue: int) -> int:
    return newer_than(queues, end(queues, queue))


@inline
def push(queues: Queues, queue: int, item: int) -> None:
    """Make `item`, which is in no queue, the newest of `queue`."""
    link_before(queues.nodes, end(queues, queue), item)
    queues.nodes[item]["queue"] = queue
    queues.filled[queue] += size_of(queues.sizes, item)


@inline
def remove(queues: Queues, item: int) -> None:
    unlink(queues.nodes, item)
    queues.filled[queue_of(queues, item)] -= size_of(queues.sizes, item)
    queues.nodes[item]["queue"] = NOWHERE


@inline
def pop(queues: Queues, queue: int) -> int:
    """Remove the oldest of `queue`, and return it."""
    item = oldest(queues, queue)
    unlink(queues.nodes, item)
    queues.filled[queue] -= size_of(queues.sizes, item)
    queues.nodes[item]["queue"] = NOWHERE
    return item


@inline
def trim(queues: Queues, queue: int, room: int) -> None:
    """Drop the oldest of `queue` until it takes no more than `room`, or is empty."""
    while queues.filled[queue] > max(room, 0):
        pop(queues, queue)


@inline
def remember(queues: Queues, ghost: int, item: int, room: int) -> None:
    """Remember an evicted item in `ghost`, which forgets its oldest to stay within `room`."""
    if size_of(queues.sizes, item) <= room:
        push(queues, ghost, item)
        trim(queues, ghost, room)


@inline
def renew(queues: Queues, queue: int, item: int) -> None:
    """Make `item`, which is in `queue`, its newest."""
    unlink(queues.nodes, item)
    link_before(queues.nodes, end(queues, queue), item)


@inline
def place_after(queues: Queues, other: int, item: int) -> None:
    """Make `item` the next newer than `other`, another row of the same queue."""
    unlink(queues.nodes, item)
    link_before(queues.nodes, newer_than(queues, other), item)
