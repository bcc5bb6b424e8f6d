"""Belady's rule: evict the item whose next request is the furthest away. With items of one size
no policy that stores every missed item has fewer misses, and with `bypass` none that loads on a
miss. With sizes it is no bound: `pfoo.py` has one. An item that will expire, be written or be
deleted before its next request counts as never requested again. A block's parent is always due
before it, so the rule never breaks a chain.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cachebench.simulator.buffers import (
    ReplayBuffers,
    as_index,
    fits,
    item_at,
    make_buffers,
    outcome_of,
    record,
    size_of,
)
from cachebench.simulator.events import EXPIRE, following_events, stream_of
from cachebench.simulator.loop import Access, Space, Steps, needs_events, replay_steps, steps
from cachebench.simulator.policy import Basis, Outcome, Policy, Run, parameter
from cachebench.simulator.setup import FETCHING, Feature
from cachebench.simulator.structures.bits import add, contains, discard, highest, make_bit_tree
from cachebench.simulator.structures.reuse import next_requests
from cachebench.simulator.validity import validity_of
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import inline, kernel, prefetch_row

_ABSENT = -1


@dataclass(frozen=True)
class Belady(Policy):
    """Evict the item whose next request is the furthest away."""

    basis: ClassVar[Basis] = Basis.FUTURE
    honours = ~Feature.SECOND_TIER
    tracks_validity = True

    bypass: bool = parameter(False, "whether a missed item may be left out")

    def replay(self, run: Run) -> Outcome:
        if needs_events(run, with_versions=False):
            return replay_steps(run, lambda space: self.start(run, space))
        buffers, trace = make_buffers(run), run.trace
        words, levels = make_bit_tree(trace.requests + trace.items)
        _replay(buffers, next_requests(trace), words, levels, self.bypass)
        return outcome_of(buffers)

    def start(self, run: Run, space: Space) -> Steps:
        stream = stream_of(run)
        following, depth = following_events(run), run.trace.details.depth
        bypass = self.bypass or run.setup.prefix
        if run.setup.prefix and depth is not None:
            following = frozen(following[_storing_order(stream.for_events(depth))], np.int64)
        is_wanted = stream.for_events(np.arange(run.trace.requests) >= run.first_scored * bypass)
        # An access is told only the deadline that holds at the time, which a new one may put off.
        is_prolonged = (
            stream.for_events(validity_of(run).hits)
            if (stream.operations == EXPIRE).any() or run.setup.features & FETCHING
            else frozen([], np.bool_)
        )
        upcoming = np.zeros(0, np.int64)
        if run.setup.latency != 0:
            upcoming = np.arange(space.items) + len(following)
            uses = np.flatnonzero(stream.all_operations() != EXPIRE)[::-1]
            upcoming[stream.items[uses]] = uses
        return _Belady(
            *make_bit_tree(len(following) + space.items),
            np.full(space.items, _ABSENT),
            following,
            upcoming,
            stream.items,
            stream.times,
            is_wanted,
            is_prolonged,
            bypass,
        )


def _storing_order(depths: Items) -> Integers:
    """The events, with each chain backwards."""
    starts = np.union1d(0, np.flatnonzero(depths == 0))
    lengths = np.diff(starts, append=len(depths))
    order: Integers = np.repeat(2 * starts + lengths - 1, lengths) - np.arange(len(depths))
    return order


@steps
class _Belady(NamedTuple):
    due: Integers
    levels: Integers
    due_at: Integers
    following: Integers
    upcoming: Integers
    """Where items arrive between events, each one's next event as of its last access."""
    items: Items
    times: Floats
    is_wanted: Flags
    is_prolonged: Flags
    bypass: bool

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.due_at, item)

    def holds(self, item: int) -> bool:
        return bool(self.due_at[item] != _ABSENT)

    def on_hit(self, access: Access) -> None:
        self.on_remove(access.item, access.now)
        self._enter(access)

    def on_miss(self, access: Access) -> None:
        if self.bypass:
            self._enter(access)

    def evict(self, access: Access) -> int:
        furthest, events = highest(self.due, self.levels), len(self.items)
        item = as_index(self.items[furthest] if furthest < events else furthest - events)
        self.on_remove(item, access.now)
        return item

    def on_insert(self, access: Access) -> None:
        if not self.bypass:
            self._enter(access)

    def on_remove(self, item: int, now: int) -> None:
        discard(self.due, self.levels, int(self.due_at[item]))
        self.due_at[item] = _ABSENT

    def _enter(self, access: Access) -> None:
        due, events = int(self.following[access.event]), len(self.items)
        if len(self.upcoming):
            while self.upcoming[access.item] <= access.event:
                self.upcoming[access.item] = self.following[self.upcoming[access.item]]
            due = int(self.upcoming[access.item])
        if due < events:
            is_prolonged = len(self.is_prolonged) > 0 and self.is_prolonged[due]
            if not (self.is_wanted[due] and (self.times[due] <= access.until or is_prolonged)):
                due = events + access.item
        self.due_at[access.item] = due
        add(self.due, self.levels, due)


@kernel
def _replay(
    buffers: ReplayBuffers, following: Integers, due: Integers, levels: Integers, bypass: bool
) -> None:
    """For plain runs, where the set `due` of next requests needs no look-up by item.

    That makes it about twice as fast as the steps.
    """
    used = 0
    for now in range(len(buffers.items)):
        item = item_at(buffers, now)
        size = size_of(buffers.sizes, item)
        hit = contains(due, now)
        if hit:
            discard(due, levels, now)
            used -= size
        # To stay a bound on what is scored, spend no room on a hit in the warm-up.
        if fits(buffers, item) and not (bypass and following[now] < buffers.first_scored):
            used += size
            if bypass:
                add(due, levels, int(following[now]))
            while used > buffers.capacity:
                furthest = highest(due, levels)
                discard(due, levels, furthest)
                used -= size_of(buffers.sizes, _item_due(buffers, furthest))
            if not bypass:
                add(due, levels, int(following[now]))
        record(buffers, now, hit, used)


@inline
def _item_due(buffers: ReplayBuffers, request: int) -> int:
    return (
        item_at(buffers, request) if request < len(buffers.items) else request - len(buffers.items)
    )
