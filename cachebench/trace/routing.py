"""Which node of a fleet gets each request, by the routes that need no cache's state."""

from __future__ import annotations

import binascii
import re
import zlib
from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Codes

EVERY_NODE = -1
FILE = "file"

_SLOTS = 16384
_DICE = 2  # Keeps a route's random numbers apart from a policy's and a filter's.
_ROTATED = re.compile(r"(?<=\.log)([.-]\d[\d-]*)?(\.(gz|xz|zst|bz2))?$")


@dataclass(frozen=True, eq=False)
class Routing:
    names: tuple[str, ...]
    of_requests: Items
    of_changes: Items | None = None
    """Each write's and delete's node, or `EVERY_NODE`. Without it, all go to every node."""


def numbered(nodes: int) -> tuple[str, ...]:
    return tuple(map(str, range(nodes)))


def route_by_hash(trace: Trace, nodes: int, chains: bool, by_slots: bool) -> Routing:
    """By the key's CRC-32, or by Redis's slots in equal ranges. A chain goes by its root."""
    changes = trace.changes
    keys = trace.keys if changes is None else pl.concat([trace.keys, changes.other_keys])
    node = (key_slots(keys) * nodes // _SLOTS if by_slots else _crc32(keys) % nodes).astype(
        np.int32
    )
    if chains and (depth := trace.details.depth) is not None:
        return Routing(
            numbered(nodes), node[trace.item[np.maximum(np.arange(len(depth)) - depth, 0)]]
        )
    return Routing(numbered(nodes), node.take(trace.item), node[changes.item] if changes else None)


def route_in_turn(trace: Trace, nodes: int, chains: bool) -> Routing:
    return Routing(numbered(nodes), (_turns(trace, chains) % nodes).astype(np.int32))


def route_at_random(trace: Trace, nodes: int, chains: bool, seed: int) -> Routing:
    turns = _turns(trace, chains)
    drawn = np.random.default_rng([seed, _DICE]).integers(nodes, size=turns[-1] + 1, dtype=np.int32)
    return Routing(numbered(nodes), drawn[turns])


def route_as_logged(trace: Trace, column: str) -> Routing:
    """Each value of an attribute is a node. Nodes are in the order of their names."""
    logged = trace.details.attributes[column]
    values = logged.values.to_list()
    used = [values[code] for code in np.unique(logged.codes)]
    node_of = nodes_of_files(used) if column == FILE else {value: value for value in used}
    names = sorted(set(node_of.values()))
    number = {value: names.index(name) for value, name in node_of.items()}

    def nodes(values: pl.Series, codes: Items) -> Items:
        return np.array([number.get(value, EVERY_NODE) for value in values], np.int32)[codes]

    changed = trace.changes.attributes.get(column) if trace.changes else None
    of_changes = nodes(changed.values, changed.codes) if changed else None
    return Routing(tuple(names), nodes(logged.values, logged.codes), of_changes)


def nodes_of_files(files: list[str]) -> dict[str, str]:
    """`a.log.1` and `a.log.2.gz` are of the node `a.log`, unless that leaves only one node."""
    nodes = {file: _ROTATED.sub("", file) for file in files}
    if len(set(nodes.values())) in (1, len(files)):
        return {file: file for file in files}
    return nodes


def key_slots(keys: pl.Series) -> Integers:
    """Redis Cluster's slot: the CRC-16 of the key, or of its hash tag, the text in `{}`."""
    names = keys.str.replace(r'^"\d+"', "")  # The reader's mark of a database.
    tags = names.str.extract(r"(?s)^[^{]*\{([^}]+)\}").fill_null(names)
    table = [binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)]
    # With its bytes swapped, this CRC shifts to the right, as CRC-32 does.
    swapped = _crc(tags, np.array(table, np.uint16).byteswap().astype(np.int64), 0)
    return swapped.astype(np.uint16).byteswap().astype(np.int64) % _SLOTS


def _crc32(keys: pl.Series) -> Integers:
    ones = 2**32 - 1
    table = [zlib.crc32(bytes([byte]), ones) ^ ones for byte in range(256)]
    return _crc(keys, np.array(table), ones) ^ ones


def _crc(keys: pl.Series, table: Integers, start: int) -> Integers:
    text = np.frombuffer(keys.str.join("").cast(pl.Binary).item(), np.uint8)
    lengths, sums = keys.str.len_bytes().to_numpy(), np.full(len(keys), start, np.int64)
    _sum_each(text, frozen(lengths, np.int64), frozen(table, np.int64), sums)
    return sums


def _turns(trace: Trace, chains: bool) -> Integers:
    """The number of each request, or of its chain."""
    if chains and (depth := trace.details.depth) is not None:
        return np.cumsum(np.append(False, depth[1:] == 0))
    return np.arange(trace.requests)


@kernel
def _sum_each(text: Codes, lengths: Integers, table: Integers, sums: Integers) -> None:
    start = 0
    for key in range(len(lengths)):
        crc = sums[key]
        for place in range(start, start + lengths[key]):
            crc = table[(crc ^ text[place]) & 0xFF] ^ (crc >> 8)
        sums[key], start = crc, start + lengths[key]
