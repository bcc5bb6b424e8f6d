"""The learned policy that loads an item only when it misses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.learner import (
    Learner,
    forget_one,
    is_remembered,
    make_learner,
    note_arrival,
    note_departure,
    observe,
    prefetch_profile,
    remembers_too_many,
)
from cachebench.policies.learned.shelf import Shelf, admit, drop, evict, holds, make_shelf, touch
from cachebench.policies.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.policies.policy import parameter
from cachebench.support.arrays import Integers
from cachebench.support.compiled import prefetch_row


@dataclass(frozen=True)
class Learned(SteppedPolicy):
    """Learn each item's hazard from past requests, and evict the least promising."""

    history: float = parameter(32.0, "absent items remembered, for each item stored")

    def __post_init__(self) -> None:
        self._require("history", self.history >= 0, "0 or more")

    @property
    def ghosts(self) -> float:
        return self.history

    def start(self, space: Space) -> Steps:
        shelf, learner = make_shelf(space, looks_ahead=True), make_learner(space, self.history)
        return _Learned(shelf, learner, space.capacity, np.full(1, -1, np.int64))


@steps
class _Learned(NamedTuple):
    shelf: Shelf
    learner: Learner
    capacity: int
    clock: Integers
    """The number of the latest access."""

    def look_ahead(self, item: int) -> None:
        prefetch_profile(self.learner, item)
        prefetch_row(self.learner.absent.nodes, item)
        prefetch_row(self.shelf.places, item)

    def holds(self, item: int) -> bool:
        return holds(self.shelf, item)

    def remembers(self, item: int) -> bool:
        return is_remembered(self.learner, item)

    def observe(self, access: Access) -> None:
        learner, residents = self.learner, self.shelf.state[0]["count"]
        while remembers_too_many(learner, residents):
            forget_one(learner, self.clock[0])
        self.clock[0] += 1
        if access.size <= self.capacity:
            observe(learner, access.item, self.clock[0], access.size, residents)
            if not self.holds(access.item):
                note_arrival(learner, access.item)
                note_departure(learner, access.item)

    def on_hit(self, access: Access) -> None:
        touch(self.shelf, access.item, self.clock[0])

    def on_miss(self, access: Access) -> None:
        admit(self.shelf, self.learner, access.item)

    def evict(self, access: Access) -> int:
        return evict(self.shelf, self.learner, access.item, self.clock[0])

    def on_insert(self, access: Access) -> None:
        pass

    def on_remove(self, item: int, now: int) -> None:
        drop(self.shelf, self.learner, item)
