"""A router that sends each prompt to the replica that holds most of it.

As real routers do, it keeps its own picture of each replica: an LRU cache of the prompts that it
sent there. Under `lru` with no expiry, that picture is exact.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index, report_progress_within, size_of
from cachebench.simulator.policy import Run
from cachebench.simulator.structures.lists import LINKS, link_before, oldest_in, start_lists, unlink
from cachebench.support.arrays import Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import inline, kernel
from cachebench.trace.routing import Routing, numbered

_MUCH = 0.05  # Of a prompt, beyond what the least loaded replica holds.
_MOST_LOAD = 1.4  # Times the mean. Above it, a replica gets only prompts that it mostly holds.
_MOSTLY = 0.9


class _Replicas(NamedTuple):
    rows: Records
    """For each replica in turn, a row for each item; then the end of each one's list."""
    used: Integers
    load: Floats
    """The blocks that each has had to compute."""
    items: int
    sizes: Integers
    capacity: int


def route_by_prefix(run: Run, nodes: int) -> Routing:
    trace, depths = run.trace, run.trace.details.depth
    assert depths is not None
    rows = np.zeros(nodes * (trace.items + 1), [*LINKS, ("is_held", "u4")])
    start_lists(rows, nodes)
    replicas = _Replicas(
        rows, np.zeros(nodes, np.int64), np.zeros(nodes), trace.items, run.sizes, run.capacity
    )
    node_of = np.zeros(trace.requests, np.int32)
    _route(replicas, trace.item, frozen(depths, np.int32), node_of, run.progress)
    return Routing(numbered(nodes), node_of)


@kernel
def _route(
    replicas: _Replicas, items: Items, depths: Items, node_of: Items, progress: Integers
) -> None:
    start, load = 0, replicas.load
    while start < len(items):
        end = start + 1
        while end < len(items) and depths[end] > 0:
            end += 1
        blocks, idlest, best, most, total = items[start:end], 0, 0, -1, 0.0
        for node in range(len(load)):
            held, total = _held(replicas, node, blocks), total + load[node]
            if held > most or (held == most and load[node] < load[best]):
                best, most = node, held
            if load[node] < load[idlest]:
                idlest = node
        least = _held(replicas, idlest, blocks)
        is_busy = load[best] * len(load) > _MOST_LOAD * total
        if most - least < _MUCH * len(blocks) or (is_busy and most < _MOSTLY * len(blocks)):
            best, most = idlest, least
        load[best] += len(blocks) - most
        node_of[start:end] = best
        _store(replicas, best, blocks)
        report_progress_within(progress, start, end)
        start = end


@inline
def _held(replicas: _Replicas, node: int, blocks: Items) -> int:
    for depth in range(len(blocks)):
        if not replicas.rows[node * replicas.items + blocks[depth]]["is_held"]:
            return depth
    return len(blocks)


@inline
def _store(replicas: _Replicas, node: int, blocks: Items) -> None:
    rows, first = replicas.rows, node * replicas.items
    end = len(rows) - 1 - node
    for depth in range(len(blocks) - 1, -1, -1):
        row = as_index(first + blocks[depth])
        if rows[row]["is_held"]:
            unlink(rows, row)
        else:
            replicas.used[node] += size_of(replicas.sizes, blocks[depth])
        rows[row]["is_held"] = True
        link_before(rows, end, row)
    while replicas.used[node] > replicas.capacity:
        row = oldest_in(rows, end)
        unlink(rows, row)
        rows[row]["is_held"] = False
        replicas.used[node] -= size_of(replicas.sizes, row - first)
