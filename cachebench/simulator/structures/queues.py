"""Doubly linked queues threaded through one array. An item is in at most one of them.

Queues are numbered from 1, and each knows how much room its items take. Each is a ring through a
row of its own past the items, its `end`, so that no link is ever empty.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.policy import Run
from cachebench.simulator.steps import Space
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline

NOWHERE = 0

# Unsigned links spare each step numba's test for a negative index.
_NODE = np.dtype([("newer", "u4"), ("older", "u4"), ("queue", "u2"), ("uses", "u2")], align=True)


class Queues(NamedTuple):
    nodes: Records
    """A row for each item. Its `uses` is the policy's to count with."""
    filled: Integers
    """The room that each queue's items take."""
    sizes: Integers


def make_queues(space: Space | Run, count: int) -> Queues:
    items = space.trace.items if isinstance(space, Run) else space.items
    nodes = np.zeros(items + count, _NODE)
    nodes["newer"][-count:] = nodes["older"][-count:] = np.arange(len(nodes) - count, len(nodes))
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
    _link_before(queues.nodes, end(queues, queue), item)
    queues.nodes[item]["queue"] = queue
    queues.filled[queue] += size_of(queues.sizes, item)


@inline
def remove(queues: Queues, item: int) -> None:
    _unlink(queues.nodes, item)
    queues.filled[queue_of(queues, item)] -= size_of(queues.sizes, item)
    queues.nodes[item]["queue"] = NOWHERE


@inline
def pop(queues: Queues, queue: int) -> int:
    """Remove the oldest of `queue`, and return it."""
    item = oldest(queues, queue)
    _unlink(queues.nodes, item)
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
    _unlink(queues.nodes, item)
    _link_before(queues.nodes, end(queues, queue), item)


@inline
def place_after(queues: Queues, other: int, item: int) -> None:
    """Make `item` the next newer than `other`, another row of the same queue."""
    _unlink(queues.nodes, item)
    _link_before(queues.nodes, newer_than(queues, other), item)


@inline
def _link_before(nodes: Records, newer: int, item: int) -> None:
    older = nodes[newer]["older"]
    nodes[item]["older"], nodes[item]["newer"] = older, newer
    nodes[older]["newer"] = nodes[newer]["older"] = item


@inline
def _unlink(nodes: Records, item: int) -> None:
    older, newer = nodes[item]["older"], nodes[item]["newer"]
    nodes[older]["newer"], nodes[newer]["older"] = newer, older
