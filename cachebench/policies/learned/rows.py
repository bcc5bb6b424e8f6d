"""Arrays of rows that are each one vector of lanes, and arithmetic on whole rows."""

import numpy as np

from cachebench.support.arrays import lined_zeros
from cachebench.support.compiled import inline
from cachebench.support.compiled.lanes import WIDTH, Lanes, Singles, load, store, where_above


def blank_rows(rows: int) -> Singles:
    """A flat array of zeros whose rows of `WIDTH` each start a cache line."""
    return lined_zeros(rows * WIDTH, np.float32)


@inline
def add_to(array: Singles, start: int, lanes: Lanes) -> None:
    store(array, start, load(array, start) + lanes)


@inline
def clipped(lanes: Lanes, least: float, most: float) -> Lanes:
    return where_above(lanes, most, most, where_above(lanes, least, lanes, least))


@inline
def exponential(lanes: Lanes) -> Lanes:
    """e^x to within 1% for |x| ≤ 20, as the 64th power of a short series for e^(x/64)."""
    small = lanes * (1 / 64)
    power = 1.0 + small * (1.0 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
    for _ in range(6):
        power = power * power
    return power
