"""CLOCK-Pro: LIRS at the price of CLOCK, where a hit only marks its item. A newcomer is cold, and
on test. If it is requested again before the least recent hot item is, it turns hot. Tests that
succeed give the cold items more room, and tests that fail give them less.

Jiang, Chen and Zhang, "CLOCK-Pro: an effective improvement of the CLOCK replacement", USENIX 2005.
Each of the paper's three hands is here the front of a queue of the items that it would stop at.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import size_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    newer_than,
    oldest,
    pop,
    push,
    queue_of,
    remove,
)
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import prefetch_row

_HOT, _COLD = 1, 2
_ON_TEST = 1
_LEAST_SHARE = 0.01
_TOTALS = np.dtype(
    [("cold_room", "i8"), ("ghosts", "i8"), ("place", "i8"), ("returns", "?"), ("is_warm", "?")],
    align=True,
)


@dataclass(frozen=True)
class ClockPro(SteppedPolicy):
    """CLOCK that, like LIRS, keeps items which return soon."""

    @property
    def ghosts(self) -> float:
        return 1.0

    def start(self, space: Space) -> Steps:
        least = max(space.room(_LEAST_SHARE), 1)
        totals = np.array([(least, 0, 0, False, False)], _TOTALS)
        queues = make_queues(space, 2), make_queues(space, 1)
        return _ClockPro(*queues, np.zeros(space.items, np.int64), totals, space.capacity, least)


@steps
class _ClockPro(NamedTuple):
    held: Queues
    tests: Queues
    """The cold items on test, held or not."""
    places: Integers
    """The order in which items came to the head of the clock."""
    totals: Records
    capacity: int
    least_room: int

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.held.nodes, item)
        prefetch_row(self.tests.nodes, item)
        prefetch_row(self.places, item)

    def holds(self, item: int) -> bool:
        return queue_of(self.held, item) != NOWHERE

    def remembers(self, item: int) -> bool:
        return queue_of(self.tests, item) == _ON_TEST

    def on_hit(self, access: Access) -> None:
        self.held.nodes[access.item]["uses"] = 1

    def on_miss(self, access: Access) -> None:
        self.totals[0]["returns"] = self.remembers(access.item)
        if self.totals[0]["returns"]:
            self._end_test(access.item, True)

    def evict(self, access: Access) -> int:
        held, totals = self.held, self.totals[0]
        totals["is_warm"] = True
        while True:
            while not held.filled[_COLD]:
                self._turn_hot_hand()
            item = oldest(held, _COLD)
            if not held.nodes[item]["uses"]:
                break
            passes = self.remembers(item)
            if passes:
                self._end_test(item, True)
            remove(held, item)
            self._enter(item, passes)
        remove(held, item)
        if self.remembers(item):
            totals["ghosts"] += size_of(held.sizes, item)
            while totals["ghosts"] > self.capacity:
                self._fail_oldest_test()
        return item

    def on_insert(self, access: Access) -> None:
        totals = self.totals[0]
        has_room = self.held.filled[_HOT] + access.size <= self.capacity - totals["cold_room"]
        self._enter(access.item, totals["returns"] or (has_room and not totals["is_warm"]))

    def on_remove(self, item: int, now: int) -> None:
        if self.remembers(item):
            remove(self.tests, item)
        remove(self.held, item)

    def _enter(self, item: int, is_hot: bool) -> None:
        self._move_to_head(item, _HOT if is_hot else _COLD)
        if not is_hot:
            push(self.tests, _ON_TEST, item)
        while is_hot and self.held.filled[_HOT] > self.capacity - self.totals[0]["cold_room"]:
            self._turn_hot_hand()

    def _move_to_head(self, item: int, queue: int) -> None:
        self.totals[0]["place"] += 1
        self.places[item], self.held.nodes[item]["uses"] = self.totals[0]["place"], 0
        push(self.held, queue, item)

    def _turn_hot_hand(self) -> None:
        """Unmark a hot item or turn it cold, and end the tests on the way to the next."""
        held, tests = self.held, self.tests
        item = pop(held, _HOT)
        self._move_to_head(item, _HOT if held.nodes[item]["uses"] else _COLD)
        if held.filled[_HOT]:
            hand = self.places[oldest(held, _HOT)]
            self.look_ahead(newer_than(held, oldest(held, _HOT)))
            while tests.filled[_ON_TEST] and self.places[oldest(tests, _ON_TEST)] < hand:
                self._fail_oldest_test()

    def _fail_oldest_test(self) -> None:
        """Its time is up. If the item has been hit meanwhile, the cold items still gain room."""
        item = oldest(self.tests, _ON_TEST)
        self._end_test(item, self.held.nodes[item]["uses"] > 0)
        self.look_ahead(newer_than(self.tests, oldest(self.tests, _ON_TEST)))

    def _end_test(self, item: int, was_requested: bool) -> None:
        totals, size = self.totals[0], size_of(self.held.sizes, item)
        remove(self.tests, item)
        totals["ghosts"] -= 0 if self.holds(item) else size
        room = totals["cold_room"] + (size if was_requested else -size)
        totals["cold_room"] = max(min(room, self.capacity - self.least_room), self.least_room)
