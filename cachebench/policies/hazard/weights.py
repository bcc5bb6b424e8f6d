"""What sets one item apart from another of equal hazard: its size, and the cost of its miss."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cachebench.policies.hazard.worth import LEVELS_AN_E, Levels
from cachebench.simulator.policy import UNIT_SIZES, Run
from cachebench.support.arrays import Floats, Integers, frozen
from cachebench.trace import Trace

_WIDEST_RANGE = 60  # In factors of e.


@dataclass(frozen=True, eq=False)
class Weights:
    room: Integers
    """Each item's size, or 0 if it is too large to be stored. Empty if each takes 1."""
    shift: Levels
    """The levels, from 0, that each item adds to its hazard's. Empty if all are alike."""
    unit: float
    """The weight of an item that adds none."""
    name: Hashable
    """The same for runs of one replay whose weights are the same."""

    @classmethod
    def of(cls, run: Run, rate: Floats | None = None) -> "Weights":
        """Each item weighs its cost over its size, times its `rate` if that is given."""
        factors = [] if rate is None else [np.log(rate)]
        if len(run.sizes):
            factors.append(-np.log(run.sizes))
        if len(run.costs):
            factors.append(np.log(run.costs.clip(1e-300)))
        room = _storable(run.sizes, run.capacity)
        name = (run.in_bytes, int(room.max(initial=0)))
        if not factors:
            return cls(room, frozen([], np.int16), 1.0, name)
        logs = np.sum(factors, axis=0)
        least = max(logs.min(), logs.max() - _WIDEST_RANGE)
        return cls(room, _levels_above(logs, least), float(np.exp(least)), name)

    def of_twin(self, run: Run, twin: Trace) -> "Weights":
        """The weights of another trace's items, on the same scale."""
        if not run.in_bytes:
            return replace(self, room=UNIT_SIZES, shift=frozen([], np.int16))
        sizes = np.resize(run.sizes, twin.items) if twin.size is None else twin.size
        room = _storable(sizes, run.capacity)
        shift = _levels_above(-np.log(sizes), np.log(self.unit))
        return Weights(room, shift, self.unit, ("twin", int(room.max())))


def _storable(sizes: Integers, capacity: int) -> Integers:
    return frozen(np.where(sizes <= capacity, sizes, 0), np.int64)


def _levels_above(logs: Floats, least: float) -> Levels:
    return frozen(np.rint((logs - least).clip(0) * LEVELS_AN_E), np.int16)
