"""The steps of an eviction policy. They never see the trace, so any loop can drive them.

For each access the loop calls `observe`, and then `on_hit` if the item is held. Otherwise, if the
item is to be stored, it calls `on_miss`, `evict` until there is room, and `on_insert`.
"""

from dataclasses import dataclass, field
from types import FunctionType
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from cachebench.simulator.buffers import size_of
from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.compiled import inline

NO_PARENT = -1


@dataclass(frozen=True, eq=False)
class Space:
    """All that a policy may know before its first access."""

    capacity: int
    items: int
    """Items are numbered below this. A number that the policy has forgotten may be used again."""
    sizes: Integers
    """The room that each item takes, to be read with `size_of`."""
    accesses: int
    """No count of accesses need go higher."""
    costs: Floats
    """What a miss costs for each item, to be read with `cost_of`."""
    seed: int = 0
    has_clock: bool = False
    has_chains: bool = False
    hashes: Integers = field(default_factory=lambda: frozen([], np.int64))
    """A hash of each item's key, where numbers are used again. If empty, the number serves."""

    @property
    def in_bytes(self) -> bool:
        return len(self.sizes) > 0

    @property
    def most_held(self) -> int:
        return min(self.capacity, self.items)

    def room(self, share: float) -> int:
        """A share of the capacity, rounded down."""
        return int(min(share * self.capacity, 2**62))


class Access(NamedTuple):
    """A read or a write of one item. The blocks of a chain come deepest first."""

    item: int
    size: int
    now: int
    """A count that rises with each access, by one or more."""
    time: float
    is_write: bool
    depth: int
    parent: int
    """The block before it in its chain, or `NO_PARENT`."""
    until: float
    """When the item expires, if it is held from now on."""
    request: int
    """How many requests came before it. Only a policy that has seen the trace can use that."""
    event: int = 0
    """The latest event to have been replayed, for such a policy too."""


class Steps(Protocol):
    """A policy's state: a named tuple of arrays and constants, decorated with `@steps`."""

    def holds(self, item: int) -> bool: ...

    def on_hit(self, access: Access) -> None: ...

    def evict(self, access: Access) -> int:
        """Drop a held item and return it. To refuse the accessed item, return that."""

    def on_insert(self, access: Access) -> None:
        """There is room for the item now. Not called for one that `evict` refused."""

    def on_remove(self, item: int, now: int) -> None:
        """A held item expired, was deleted or moved. `now` is above that of every past access."""


class AllSteps(Steps, Protocol):
    """With the steps that a policy may leave out, and what they then do."""

    def look_ahead(self, item: int) -> None:
        """Start loading the memory that an access to `item` will soon need."""

    def on_chain(self, blocks: Items) -> None:
        """With `--prefix`, a whole chain, root first, before any other step for its blocks."""

    def observe(self, access: Access) -> None:
        """Called first for every access, even to an item that will not be stored."""

    def admits(self, access: Access) -> bool:
        """Whether to go on and store a missed item that fits."""
        return True

    def on_miss(self, access: Access) -> None:
        """The item is about to be stored, and room has not yet been made."""

    def is_crowded(self) -> bool:
        """Whether to evict although the capacity is not exceeded."""
        return False

    def remembers(self, item: int) -> bool:
        """Whether anything is known of an item that is not held, as of a ghost."""
        return False


State = TypeVar("State", bound=type[Steps])


def steps(state: State) -> State:
    """Let kernels call the methods of `state`, and give it those that it left out."""
    for name, step in (vars(AllSteps) | vars(state)).items():
        if isinstance(step, FunctionType) and not name.startswith(("__", "_replace", "_asdict")):
            setattr(state, name, inline(step))
    return state


@inline
def store(
    state: AllSteps, access: Access, sizes: Integers, free: int, victims: Items | None
) -> tuple[int, int]:
    """Store a missed item that fits. Return the room then free, and the number of victims."""
    state.on_miss(access)
    free -= access.size
    evicted, is_kept = 0, True
    while free < 0 or state.is_crowded():
        victim = state.evict(access)
        free += size_of(sizes, victim)
        is_kept &= victim != access.item
        if victims is not None:
            victims[evicted] = victim
        evicted += 1
    if is_kept:
        state.on_insert(access)
    return free, evicted
