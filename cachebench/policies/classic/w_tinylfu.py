"""W-TinyLFU: newcomers pass through a small LRU window. One that leaves it enters the main
segmented LRU only if a sketch of recent requests finds it more popular than what it would evict.

Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", 2017. There is
no doorkeeper, which only makes the sketch smaller. With sizes, the victims' counts add up:
Einziger, Eytan, Friedman and Manes, "Lightweight robust size aware cache management", 2022.

With `adaptive` it does as Caffeine: the window trades room with the protected segment in search of
more hits, and nothing is counted until the cache is half full.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.classic.slru import PROBATION, PROTECTED, first_to_go, protect
from cachebench.simulator.buffers import size_of
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.climber import climb, make_climber
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    end,
    make_queues,
    newer_than,
    oldest,
    pop,
    push,
    queue_of,
    remove,
    renew,
)
from cachebench.simulator.structures.sketch import (
    count,
    estimate,
    halve,
    make_sketch,
    row_of,
    rows_for,
    widen,
)
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import prefetch_row

_WINDOW, _LOSERS = 3, 4
_TOTALS = np.dtype([("held", "i8"), ("expected", "i8"), ("rows", "i8"), ("counted", "i8")])
_ROOMS = np.dtype([("window", "i8"), ("protected", "i8"), ("waiting", "i8")])


@dataclass(frozen=True)
class WTinyLfu(SteppedPolicy):
    """Admit an item only if it is more popular than the victim."""

    window: float = parameter(0.01, "share of the capacity for newcomers")
    protected: float = parameter(0.8, "share of the rest for items that were hit")
    sample: int = parameter(10, "requests to each halving, per item held")
    adaptive: bool = parameter(False, "move the window as Caffeine does")

    def __post_init__(self) -> None:
        self._require_share("window")
        self._require_share("protected")
        self._require("sample", 1 <= self.sample <= 10**6, "1 to 1000000")

    def start(self, space: Space) -> Steps:
        window_room = max(space.room(self.window), 1)
        protected_room = int(self.protected * (space.capacity - window_room))
        # How many items a number of bytes holds is learnt on the way, as a real cache must.
        expected = 1 if space.in_bytes else space.most_held
        totals = np.array([(0, expected, rows_for(expected), 0)], _TOTALS)
        queues, sketch = make_queues(space, 4), make_sketch(space.most_held)
        waiting = space.capacity // 2 if self.adaptive else 0
        rooms = np.array([(window_room, protected_room, waiting)], _ROOMS)
        settings = space.capacity, self.sample, self.adaptive
        return _WTinyLfu(queues, sketch, space.hashes, totals, rooms, make_climber(), *settings)


@steps
class _WTinyLfu(NamedTuple):
    queues: Queues
    sketch: Records
    hashes: Integers
    totals: Records
    rooms: Records
    """`waiting` is the room that has yet to be filled before counting starts."""
    climber: Records
    capacity: int
    sample: int
    is_adaptive: bool

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)
        prefetch_row(self.sketch, row_of(self.totals[0]["rows"], self._name(item)))

    def observe(self, access: Access) -> None:
        totals, climber = self.totals[0], self.climber[0]
        if self.is_adaptive:
            if self.rooms[0]["waiting"] > 0:
                return
            if climber["accesses"] >= self.sample * totals["expected"]:
                self._move_window(int(climb(climber) * self.capacity))
            climber["accesses"] += 1
            climber["hits"] += self.holds(access.item)
        if totals["held"] > totals["expected"]:
            widen(self.sketch, totals["rows"], rows_for(totals["held"]))
            totals["expected"], totals["rows"] = totals["held"], rows_for(totals["held"])
        if totals["counted"] >= self.sample * totals["expected"]:
            halve(self.sketch, totals["rows"])
            totals["counted"] //= 2
        count(self.sketch, totals["rows"], self._name(access.item))
        totals["counted"] += 1

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) != NOWHERE

    def on_hit(self, access: Access) -> None:
        if queue_of(self.queues, access.item) == _WINDOW:
            renew(self.queues, _WINDOW, access.item)
        else:
            protect(self.queues, access.item, self.rooms[0]["protected"])

    def on_miss(self, access: Access) -> None:
        """Admit or refuse what the item pushes out of the window. The losers await `evict`."""
        queues, filled, window_room = self.queues, self.queues.filled, self.rooms[0]["window"]
        push(queues, _WINDOW, access.item)
        self.totals[0]["held"] += 1
        self.rooms[0]["waiting"] = max(self.rooms[0]["waiting"] - access.size, 0)
        while filled[_WINDOW] > window_room:
            candidate = access.item if access.size > window_room else oldest(queues, _WINDOW)
            remove(queues, candidate)
            spare = self.capacity - size_of(queues.sizes, candidate)
            # Only an item too large for the main part may borrow what the window leaves unused.
            room = spare - (window_room if window_room <= spare else filled[_WINDOW])
            if room >= 0 and self._beats_victims(candidate, room):
                self._shrink_main(room)
                push(queues, PROBATION, candidate)
            else:
                push(queues, _LOSERS, candidate)
        self._shrink_main(self.capacity - filled[_WINDOW])

    def is_crowded(self) -> bool:
        return bool(self.queues.filled[_LOSERS])

    def evict(self, access: Access) -> int:
        self.totals[0]["held"] -= 1
        return pop(self.queues, _LOSERS)

    def on_insert(self, access: Access) -> None:
        pass

    def on_remove(self, item: int, now: int) -> None:
        self.totals[0]["held"] -= 1
        remove(self.queues, item)

    def _name(self, item: int) -> int:
        """What the sketch knows an item by. Its counts outlive the item's number."""
        return self.hashes[item] if len(self.hashes) else item

    def _move_window(self, wanted: int) -> None:
        """Widen the window by up to `wanted`, or narrow it. Items change parts, and none leaves."""
        queues, filled, rooms = self.queues, self.queues.filled, self.rooms[0]
        moved = max(min(wanted, rooms["protected"]), 1 - rooms["window"])
        rooms["window"] += moved
        rooms["protected"] -= moved
        while filled[PROTECTED] > rooms["protected"]:
            push(queues, PROBATION, pop(queues, PROTECTED))
        while filled[PROBATION] + filled[PROTECTED] > self.capacity - rooms["window"]:
            push(queues, _WINDOW, pop(queues, first_to_go(queues)))
        while filled[_WINDOW] > rooms["window"]:
            push(queues, PROBATION, pop(queues, _WINDOW))

    def _beats_victims(self, candidate: int, room: int) -> bool:
        """Whether it is more popular than all that must go to shrink the main part to `room`."""
        queues, rows = self.queues, self.totals[0]["rows"]
        lead, victim = estimate(self.sketch, rows, self._name(candidate)), oldest(queues, PROBATION)
        excess = queues.filled[PROBATION] + queues.filled[PROTECTED] - room
        while excess > 0:
            if victim == end(queues, PROBATION):
                victim = oldest(queues, PROTECTED)
            lead -= estimate(self.sketch, rows, self._name(victim))
            if lead <= 0:
                return False
            excess -= size_of(queues.sizes, victim)
            victim = newer_than(queues, victim)
        return True

    def _shrink_main(self, room: int) -> None:
        queues = self.queues
        while queues.filled[PROBATION] + queues.filled[PROTECTED] > room:
            push(queues, _LOSERS, pop(queues, first_to_go(queues)))
