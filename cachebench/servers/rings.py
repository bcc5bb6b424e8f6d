"""Lists in order of use, threaded through a ledger's rows. Each is a ring through a spare row."""

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row

LINKS = [("newer", "u4"), ("older", "u4")]


def close_rings(rows: Records, count: int) -> None:
    """Make each of the last `count` rows an empty ring."""
    rows["newer"][-count:] = rows["older"][-count:] = np.arange(len(rows) - count, len(rows))


@inline
def oldest_in(rows: Records, ring: int) -> int:
    """The item at the tail, or `ring` itself if it is empty."""
    return as_index(rows[ring]["newer"])


@inline
def join(rows: Records, ring: int, item: int) -> None:
    newest = rows[ring]["older"]
    rows[item]["older"], rows[item]["newer"] = newest, ring
    rows[newest]["newer"] = rows[ring]["older"] = item


@inline
def leave(rows: Records, item: int) -> None:
    before, after = rows[item]["older"], rows[item]["newer"]
    rows[before]["newer"], rows[after]["older"] = after, before
    prefetch_row(rows, rows[after]["newer"])  # At the tail, the next but one to be evicted.
