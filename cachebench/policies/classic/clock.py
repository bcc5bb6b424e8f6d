"""CLOCK: a FIFO queue in which a hit marks the item. A marked item that reaches the front loses
its mark and goes round again.

Corbató, "A paging experiment with the Multics system", 1968.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.structures.ring import (
    Ring,
    append,
    contains,
    discard,
    entry_of,
    make_ring,
    take_oldest,
)
from cachebench.support.compiled import prefetch_row


@dataclass(frozen=True)
class Clock(SteppedPolicy):
    """FIFO, with a second chance for items that were hit."""

    bits: int = parameter(1, "bits in each item's count of hits")

    def __post_init__(self) -> None:
        self._require("bits", 1 <= self.bits <= 16, "1 to 16")

    def start(self, space: Space) -> Steps:
        return _Clock(make_ring(space.items, space.most_held), 2**self.bits - 1)


@steps
class _Clock(NamedTuple):
    ring: Ring
    most_uses: int

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.ring.places, item)

    def holds(self, item: int) -> bool:
        return contains(self.ring, item)

    def on_hit(self, access: Access) -> None:
        entry = entry_of(self.ring, access.item)
        entry["uses"] = min(entry["uses"] + 1, self.most_uses)

    def evict(self, access: Access) -> int:
        while True:
            item, uses = take_oldest(self.ring)
            if uses == 0:
                return item
            append(self.ring, item, uses - 1)

    def on_insert(self, access: Access) -> None:
        append(self.ring, access.item, 0)

    def on_remove(self, item: int, now: int) -> None:
        discard(self.ring, item)
