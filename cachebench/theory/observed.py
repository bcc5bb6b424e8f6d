"""The hazards that a model gives to the items of a trace, as the requests go by.

A Markov model gives those of the paper's model inside it.
"""

import numpy as np
from numpy.typing import ArrayLike

from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.errors import OptionError
from cachebench.trace import Trace
from cachebench.traffic.models.families.table import HazardTable, hazard_at, tabulate
from cachebench.traffic.models.scale import Model


def hazards_at(model: Model, trace: Trace, instant: float) -> Floats:
    """The hazard Xᵢ, in requests a second, of each item requested before `instant`.

    They are the first items of `trace`, in its order. `instant` is on the scale of `trace.time`.
    """
    return _Observer(model, trace).advance_to(instant)


def observed_hazard_cdf(x: ArrayLike, model: Model, trace: Trace, instant: float) -> Floats:
    """Ĝ(x): the share of `hazards_at` an instant that are at most `x`. It tends to G∞."""
    hazards = np.sort(hazards_at(model, trace, instant))
    if len(hazards) == 0:
        raise OptionError(f"nothing is requested before the instant {instant:g}. Give a later one.")
    return np.searchsorted(hazards, np.asarray(x, np.float64), side="right") / len(hazards)


def threshold_over_time(
    model: Model, trace: Trace, capacity: int, *, in_bytes: bool = False, points: int = 200
) -> tuple[Floats, Floats]:
    """Evenly spaced instants, and at each the highest hazard that `optimal` leaves out.

    It is 0 while every item so far fits. With `in_bytes`, hazards are over sizes. `capacity` is
    for the items of `trace` itself, so scale it if the trace is a sample.
    """
    if capacity < 1 or points < 1:
        raise OptionError("a threshold over time needs a capacity and points of 1 or more.")
    if in_bytes and trace.size is None:
        raise OptionError("the trace has no sizes. Give the capacity in items.")
    observer = _Observer(model, trace)
    instants = np.linspace(trace.spread_time[0], trace.spread_time[-1], points + 1)[1:]
    thresholds = np.zeros(points)
    for point, instant in enumerate(instants):
        hazards = observer.advance_to(instant)
        if in_bytes and trace.size is not None:
            thresholds[point] = _first_left_out(hazards, trace.size[: len(hazards)], capacity)
        elif len(hazards) > capacity:
            hazards.partition(-capacity - 1)
            thresholds[point] = hazards[-capacity - 1]
    return instants, thresholds


def _first_left_out(hazards: Floats, sizes: Integers, capacity: int) -> float:
    """The hazard a byte of the highest item that does not wholly fit."""
    fits = sizes <= capacity
    density, memory = hazards[fits] / sizes[fits], sizes[fits].astype(np.float64)
    free = float(capacity)
    if memory.sum() <= free:
        return 0.0
    while True:  # Quickselect, by memory.
        pivot = float(np.median(density[:: len(density) // 64 + 1]))
        above, below = density > pivot, density < pivot
        if memory @ above > free:
            density, memory = density[above], memory[above]
        elif memory @ ~below > free:
            return pivot
        else:
            free -= float(memory @ ~below)
            density, memory = density[below], memory[below]


class _Observer:
    def __init__(self, model: Model, trace: Trace) -> None:
        model = model.scale
        self._trace, self._table = trace, tabulate(model.family)
        self._rate = model.rates_for(trace)
        self._last = np.empty(trace.items)
        self._served = self._seen = 0

    def advance_to(self, instant: float) -> Floats:
        """The hazards at `instant`, which is no earlier than the last."""
        times = self._trace.spread_time
        new = slice(self._served, int(np.searchsorted(times, instant)))
        items = self._trace.item[new]
        self._served, self._seen = new.stop, max(self._seen, int(items.max(initial=-1)) + 1)
        hazards = np.empty(self._seen)
        _observe(items, times[new], float(instant), self._table, self._rate, self._last, hazards)
        return hazards


@kernel
def _observe(
    items: Items,
    times: Floats,
    instant: float,
    table: HazardTable,
    rate: Floats,
    last: Floats,
    hazards: Floats,
) -> None:
    for now in range(len(items)):
        last[items[now]] = times[now]
    for item in range(len(hazards)):
        hazards[item] = rate[item] * hazard_at(table, rate[item] * (instant - last[item]))
