"""Reading ahead: the items that lie next after an item, where keys end in a number."""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.simulator.structures.bits import add, highest_below, make_bit_tree
from cachebench.support.arrays import Integers, Items, frozen
from cachebench.support.compiled import inline
from cachebench.support.deferred import pl

_ADDRESS = r"(?s)^(?P<volume>.*?)(?P<address>[0-9]{1,18})$"


class Addresses(NamedTuple):
    """Items ranked by falling address. Only those that were requested can be found."""

    ranks: Items
    """Each item's rank, or -1 if it has no address."""
    items: Items
    requested: Integers
    """A bit tree of ranks."""
    levels: Integers


def rank_addresses(keys: "pl.Series") -> Items:
    """The items whose keys end in a number, by the text before it and then by that, falling."""
    parts = keys.str.extract_groups(_ADDRESS).struct.unnest().with_row_index("item").drop_nulls()
    ranked = parts.sort("volume", pl.col("address").cast(pl.Int64), "item", descending=True)
    return frozen(ranked["item"].to_numpy(), np.int32)


def make_addresses(ranked: Items, items: int) -> Addresses:
    ranks = np.full(items, -1, np.int32)
    ranks[ranked] = np.arange(len(ranked))
    return Addresses(ranks, ranked, *make_bit_tree(len(ranked)))


@inline
def note_address(addresses: Addresses, item: int) -> None:
    if addresses.ranks[item] >= 0:
        add(addresses.requested, addresses.levels, as_index(addresses.ranks[item]))


@inline
def next_address(addresses: Addresses, item: int) -> int:
    """The requested item at the next higher address, or -1."""
    if addresses.ranks[item] < 0:
        return -1
    rank = highest_below(addresses.requested, addresses.levels, as_index(addresses.ranks[item]))
    return int(addresses.items[rank]) if rank >= 0 else -1
