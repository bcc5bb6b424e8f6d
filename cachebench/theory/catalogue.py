"""Items in groups of one rank, so that solving for a threshold costs the same at any scale."""

from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.deferred import special

_MOST_GROUPS = 2**14
_DEEPEST_RANK = 50.0  # An infinite catalogue's hottest e^−50 are one group.


@dataclass(frozen=True, eq=False)
class Groups:
    """In rising order of rank."""

    rank: Floats
    """Requests a second for each unit of memory, or 0 for items that may not be stored."""
    memory: Floats
    """The items or bytes that the group would take; a share of an infinite catalogue."""
    traffic: Floats
    """The sum of the group's rates."""
    countable: bool = True
    """Whether `memory` counts whole items, so that a tie may leave one stored in part."""

    def levels(self, threshold: float) -> Floats:
        """The priority that each group needs, to be stored at `threshold`."""
        levels = np.full(len(self.rank), np.inf)
        with np.errstate(over="ignore"):
            np.divide(threshold, self.rank, out=levels, where=self.rank > 0)
        return levels

    def marginal_rank(self, capacity: float) -> float:
        """The rank at which the highest groups fill `capacity`: a first guess at any threshold."""
        storable = self.rank > 0
        if not storable.any():
            return 1.0
        filled = np.cumsum(self.memory[storable][::-1])
        return float(self.rank[storable][::-1][np.searchsorted(filled[:-1], capacity)])


@dataclass(frozen=True, eq=False)
class Catalogue:
    rate: Floats
    memory: Floats
    """What each item takes when stored, with the unlisted items that it stands for."""
    rank: Floats
    group: Items
    groups: Groups


def group_items(
    rate: Floats,
    size: Integers | None = None,
    *,
    presence: Floats | None = None,
    largest: float = np.inf,
    per_byte: bool = True,
    cost: Floats | None = None,
) -> Catalogue:
    """Rank items by rate, or by rate times `cost` over size. None above the `largest` is stored.

    An item stands for 1 / `presence` of its kind: see `Model.presence`.

    In a small catalogue a group holds equal ranks. In a large one it holds a narrow band of them
    and takes their mean, which moves a miss ratio by about the square of the band's width.
    """
    memory = np.ones(len(rate)) if size is None else size.astype(np.float64)
    rank = rate if size is None else (rate / memory if per_byte else rate) * (memory <= largest)
    if cost is not None and per_byte:
        rank = rank * cost
    memory, demand = (memory, rate) if presence is None else (memory / presence, rate / presence)
    band = np.unique(rank, return_inverse=True)[1] if len(rank) <= _MOST_GROUPS else _bands(rank)
    members = np.bincount(band)
    used = members > 0
    rank_sum, room_sum, traffic = (
        np.bincount(band, values)[used].astype(np.float64) for values in (rank, memory, demand)
    )
    group = (np.cumsum(used, dtype=np.int32) - 1)[band]
    countable = bool(memory.max(initial=1) < 1 + 1e-12)
    groups = Groups(rank_sum / members[used], room_sum, traffic, countable)
    return Catalogue(frozen(rate, np.float64), memory, rank, frozen(group, np.int32), groups)


def zipf_groups(zipf: float, items: int) -> Groups:
    """The rates (N/i)^β. Beyond the hottest, items are summed by the band and never listed."""
    if zipf == 0:
        count = np.full(1, float(items))
        return Groups(np.ones(1), count, count)
    listed = min(items, _MOST_GROUPS)
    edges = np.unique(np.geomspace(listed, items, _MOST_GROUPS // 2).round()) + 0.5
    width = np.log1p(np.diff(edges) / edges[:-1])
    banded = (items / edges[:-1]) ** zipf * edges[:-1] * width * special.exprel((1 - zipf) * width)
    traffic = np.concatenate([(items / np.arange(1, listed + 1)) ** zipf, banded])[::-1]
    memory = np.concatenate([np.ones(listed), np.diff(edges)])[::-1]
    return Groups(traffic / memory, memory, traffic)


def zipf_limit(zipf: float, share: float | None = None) -> Groups:
    """An infinite catalogue, in which the item a share u from the top has the rate u^−β.

    A sliver of a group at `share` pins the threshold of a policy that stores just the top `share`.
    """
    if zipf == 0:
        return Groups(np.ones(1), np.ones(1), np.ones(1), countable=False)
    depth = min(_DEEPEST_RANK, 600 / zipf) * np.linspace(0, 1, _MOST_GROUPS) ** 2
    if share is not None and share < 1:
        depth = np.union1d(depth, np.maximum(-np.log(share) + np.array([-1e-8, 1e-8]), 0))
    width = np.diff(depth, append=np.inf)
    memory = np.exp(-depth) * -np.expm1(-width)
    if zipf < 1:
        traffic = np.exp((zipf - 1) * depth) * -np.expm1((zipf - 1) * width) / (1 - zipf)
        return Groups(traffic / memory, memory, traffic, countable=False)
    # The hottest group takes all the traffic, since the mean rate is infinite.
    rank = np.exp(np.minimum(zipf * (depth + np.where(width < np.inf, width / 2, 0)), 700))
    return Groups(rank, memory, (width == np.inf).astype(np.float64), countable=False)


def _bands(rank: Floats) -> Integers:
    """Number bands of equal width on a log scale from 1. Band 0 is for the rank 0."""
    storable = rank > 0
    lowest = rank.min(where=storable, initial=np.finfo(np.float64).max)
    height = np.log(np.maximum(rank, lowest))
    height -= np.log(lowest)
    height *= _MOST_GROUPS / max(float(height.max()), 1e-9)
    return np.asarray(height.astype(np.int64) + storable)
