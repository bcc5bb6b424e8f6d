"""What an idle time would achieve: the hits and the memory of a cache with no other limit."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Operation

_ROUNDING = 1 + 1e-9  # A gap that equals an idle time hits, even after a subtraction of floats.


@dataclass(frozen=True, eq=False)
class Uses:
    """Each read or write that starts an item's idle time anew, and the gap that follows it."""

    keys: pl.Series
    """Those of the trace's items, then those that are only written."""
    item: Items
    start: Floats
    gap: Floats
    """Seconds until the key's next read, write or delete, or until the log ends."""
    next_request: Integers
    """The number of the request that ends the gap, or -1 if none does."""
    size: Floats
    """In the capacity's unit."""

    @classmethod
    def of(cls, trace: Trace, in_bytes: bool) -> "Uses":
        keys, item, time, request = trace.keys, trace.item, trace.time, np.arange(trace.requests)
        size, stores = trace.size, np.ones(trace.requests, np.bool_)
        if trace.details.is_unfilled is not None:
            stores = ~trace.details.is_unfilled
        if (changes := trace.changes) is not None:
            keys = pl.concat([keys, changes.other_keys])
            if size is not None and changes.other_sizes is not None:
                size = np.append(size, changes.other_sizes)
            changes = changes.select(
                np.isin(changes.operation, (Operation.WRITE, Operation.DELETE))
            )
            item = np.insert(item, changes.position, changes.item)
            time = np.insert(time, changes.position, changes.time)
            request = np.insert(request, changes.position, -1)
            stores = np.insert(stores, changes.position, changes.operation == Operation.WRITE)
        order = np.argsort(item, kind="stable")
        item, time, request, stores = item[order], time[order], request[order], stores[order]
        time = time.clip(trace.time[0], trace.time[-1])
        is_last = np.append(item[1:] != item[:-1], True)
        gap = np.where(is_last, trace.time[-1], np.roll(time, -1)) - time
        following = np.where(is_last, -1, np.roll(request, -1))
        item = item[stores]
        sizes = size[item].astype(float) if in_bytes and size is not None else np.ones(len(item))
        return cls(keys, item, time[stores], gap[stores], following[stores], sizes)

    def hits(self, idle: Floats | float, first_scored: int = 0) -> Flags:
        """Whether each gap ends in a scored hit. `idle` is one time, or one for each use."""
        is_held = (self.gap <= idle * _ROUNDING) & (np.asarray(idle) > 0)
        return np.asarray(is_held & (self.next_request >= first_scored))

    def memory(self, idle: Floats | float, since: float) -> Floats:
        """For each use, its size times the seconds that it is held from the instant `since` on."""
        held = np.minimum(self.gap, idle) - np.maximum(since - self.start, 0)
        return np.asarray(self.size * np.maximum(held, 0))

    def peak(self, idle: Floats, since: float) -> float:
        """The most that is held at any instant from `since` on."""
        enter, leave = np.maximum(self.start, since), self.start + np.minimum(self.gap, idle)
        stays = enter < leave
        # Those that leave come first, since one stay often ends as the next of its key begins.
        order = np.argsort(np.append(leave[stays] / _ROUNDING, enter[stays]), kind="stable")
        change = np.append(-self.size[stays], self.size[stays])
        return float(np.cumsum(change[order]).max(initial=0))

    def idle_for(self, memory: float, since: float) -> float:
        """The one idle time for all keys under which `memory` adds up to the given amount."""
        longest = float(self.gap.max(initial=0))
        if self.memory(longest, since).sum() <= memory * _ROUNDING:
            return np.inf
        if memory == 0:
            return 0.0
        return float(brentq(lambda idle: self.memory(idle, since).sum() - memory, 0, longest))

    def tabulate(self, group: Integers, groups: int, idles: Floats) -> tuple[Floats, Floats]:
        """The hits and the `memory` of each group of uses, at rising `idles` from 0 to infinity."""
        cell = group * len(idles) + np.searchsorted(idles * _ROUNDING, self.gap).clip(1)
        hits, ended, sizes = (
            np.bincount(cell, weights, groups * len(idles)).reshape(groups, -1).cumsum(axis=1)
            for weights in (1.0 * (self.next_request >= 0), self.size * self.gap, self.size)
        )
        outlasting = sizes[:, -1:] - sizes
        return hits, ended + outlasting * np.append(idles[:-1], 0)
