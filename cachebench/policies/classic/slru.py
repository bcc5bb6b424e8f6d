"""Segmented LRU: a newcomer is on probation, and a hit moves it to a protected segment. Evictions
come from probation, so a scan cannot flush the items that proved themselves.

Karedla, Love and Wherry, "Caching strategies to improve disk system performance", 1994.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.queues import (
    NOWHERE,
    Queues,
    make_queues,
    pop,
    push,
    queue_of,
    remove,
    renew,
)
from cachebench.support.compiled import inline, prefetch_row

PROBATION, PROTECTED = 1, 2


@dataclass(frozen=True)
class Slru(SteppedPolicy):
    """LRU that protects the items that were hit."""

    protected: float = parameter(0.8, "share of the capacity for items that were hit")

    def __post_init__(self) -> None:
        self._require_share("protected")

    def start(self, space: Space) -> Steps:
        return _Slru(make_queues(space, 2), space.room(self.protected))


@steps
class _Slru(NamedTuple):
    queues: Queues
    protected_room: int

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.queues.nodes, item)

    def holds(self, item: int) -> bool:
        return queue_of(self.queues, item) != NOWHERE

    def on_hit(self, access: Access) -> None:
        protect(self.queues, access.item, self.protected_room)

    def evict(self, access: Access) -> int:
        return pop(self.queues, first_to_go(self.queues))

    def on_insert(self, access: Access) -> None:
        push(self.queues, PROBATION, access.item)

    def on_remove(self, item: int, now: int) -> None:
        remove(self.queues, item)


@inline
def protect(queues: Queues, item: int, protected_room: int) -> None:
    """Serve a hit in either segment. What the protected one cannot hold goes back on probation."""
    if queue_of(queues, item) == PROTECTED:
        renew(queues, PROTECTED, item)
        return
    remove(queues, item)
    push(queues, PROTECTED, item)
    while queues.filled[PROTECTED] > protected_room:
        push(queues, PROBATION, pop(queues, PROTECTED))


@inline
def first_to_go(queues: Queues) -> int:
    """The segment that the next victim comes from."""
    return PROBATION if queues.filled[PROBATION] else PROTECTED
