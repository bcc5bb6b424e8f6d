"""First in, first out: items leave in the order in which they came. A hit changes nothing.

Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.structures.ring import (
    Ring,
    append,
    contains,
    discard,
    make_ring,
    take_oldest,
)
from cachebench.support.compiled import prefetch_row


@dataclass(frozen=True)
class Fifo(SteppedPolicy):
    """Evict the item that was stored first."""

    def start(self, space: Space) -> Steps:
        return _Fifo(make_ring(space.items, space.most_held))


@steps
class _Fifo(NamedTuple):
    ring: Ring

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.ring.places, item)

    def holds(self, item: int) -> bool:
        return contains(self.ring, item)

    def on_hit(self, access: Access) -> None:
        pass

    def evict(self, access: Access) -> int:
        return take_oldest(self.ring)[0]

    def on_insert(self, access: Access) -> None:
        append(self.ring, access.item, 0)

    def on_remove(self, item: int, now: int) -> None:
        discard(self.ring, item)
