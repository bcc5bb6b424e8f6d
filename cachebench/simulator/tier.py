"""A second tier under the same policy. An item expires in both tiers at once."""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import size_of
from cachebench.simulator.events import EventStream
from cachebench.simulator.setup import SecondTier
from cachebench.simulator.steps import NO_PARENT, Access, AllSteps, store
from cachebench.support.arrays import Flags, Integers, Records
from cachebench.support.compiled import inline
from cachebench.support.spilling import long_array

_TOTALS = np.dtype([("free", "i8"), ("now", "i8"), ("writes", "i8"), ("bytes_written", "f8")])


class Tier(NamedTuple):
    state: AllSteps
    capacity: int
    is_exclusive: bool
    sizes: Integers
    bytes: Integers
    totals: Records
    hits: Flags
    """For each event, whether it hit here and not in the first tier."""
    is_awaited: Flags
    """The blocks that the first tier is about to store. To move one down would be a waste."""


def make_tier(state: AllSteps, second: SecondTier, stream: EventStream, sizes: Integers) -> Tier:
    return Tier(
        state,
        second.capacity,
        second.is_exclusive,
        sizes,
        stream.bytes,
        np.array([(second.capacity, 0, 0, 0)], _TOTALS),
        long_array(len(stream.items), np.bool_),
        np.zeros(max(stream.catalogue, len(sizes)), np.bool_),
    )


@inline
def take_out(tier: Tier, item: int) -> None:
    if tier.state.holds(item):
        tier.state.on_remove(item, tier.totals[0]["now"])
        tier.totals[0]["free"] += size_of(tier.sizes, item)


@inline
def pass_down(
    tier: Tier, item: int, above: Access, until: float, is_write: bool, is_scored: bool
) -> None:
    """Read or write `item` in the second tier, for the first tier's access `above`."""
    totals, state, size = tier.totals[0], tier.state, size_of(tier.sizes, item)
    now, totals["now"] = totals["now"], totals["now"] + 1
    time, request, event = above.time, above.request, above.event
    access = Access(item, size, now, time, is_write, 0, NO_PARENT, until, request, event)
    state.observe(access)
    was_held = state.holds(item)
    if was_held:
        state.on_hit(access)
    elif size <= tier.capacity and state.admits(access):
        totals["free"], _ = store(state, access, tier.sizes, totals["free"], None)
    if is_scored and state.holds(item) and (is_write or not was_held):
        totals["writes"] += 1
        totals["bytes_written"] += size_of(tier.bytes, item)
