"""A family's hazard as a lookup table, which is how kernels read it.

Knots are evenly spaced within each power of two of the age, so the bits of an age name its cell
and no logarithm is taken. The hazard is linear within a cell and constant beyond the ends.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Floats, Items, frozen
from cachebench.support.compiled import float_bits, inline
from cachebench.traffic.models.families.family import Family

_OCTAVES = 60  # On each side of the mean gap.
_CELL_BITS = 44  # Of a float's 52, which leaves 256 cells an octave.
_FIRST_BITS = (1023 - _OCTAVES) << 52
_LAST_BITS = (1023 + _OCTAVES) << 52
_KNOTS = ((_LAST_BITS - _FIRST_BITS) >> _CELL_BITS) + 1

KNOT_AGES = frozen((_FIRST_BITS + (np.arange(_KNOTS) << _CELL_BITS)).view(np.float64), np.float64)


class HazardTable(NamedTuple):
    hazard: Floats
    """η at each of `KNOT_AGES`."""
    next_turn: Items
    """For each cell, the first later knot at which η changes direction."""


@lru_cache(maxsize=8)
def tabulate(family: Family) -> HazardTable:
    with np.errstate(all="ignore"):
        hazard = np.clip(family.hazard(KNOT_AGES), 1e-200, 1e200)
    # Rounding keeps floating-point noise from turning a flat stretch into many ups and downs.
    mantissa, exponent = np.frexp(hazard)
    hazard = np.ldexp(np.round(mantissa * 2.0**32), exponent - 32)
    slope = np.sign(np.diff(hazard))
    sloping = np.flatnonzero(slope)
    turns = np.append(sloping[1:][np.diff(slope[sloping]) != 0], _KNOTS)
    next_turn = turns[np.searchsorted(turns, np.arange(_KNOTS), side="right")]
    return HazardTable(frozen(hazard, np.float64), frozen(next_turn, np.int32))


@inline
def hazard_at(table: HazardTable, age: float) -> float:
    """η(age), with the age in mean gaps."""
    return _interpolate(table, _locate(age))


@inline
def hazard_ends(table: HazardTable, youngest: float, oldest: float) -> tuple[float, float, bool]:
    """Two values that enclose `hazard_at` between two ages, and whether it is monotone there.

    If it is, they are its values at those ages, in that order.
    """
    start, end = _locate(youngest), _locate(oldest)
    first, last = _interpolate(table, start), _interpolate(table, end)
    turn = table.next_turn[start >> _CELL_BITS]
    if turn > end >> _CELL_BITS:
        return first, last, True
    least, greatest = min(first, last), max(first, last)
    while turn <= end >> _CELL_BITS:
        least, greatest = min(least, table.hazard[turn]), max(greatest, table.hazard[turn])
        turn = table.next_turn[turn]
    return least, greatest, False


@inline
def _locate(age: float) -> int:
    """The cell in the high bits, and the way through it in the low ones."""
    return min(max(float_bits(age), _FIRST_BITS), _LAST_BITS - 1) - _FIRST_BITS


@inline
def _interpolate(table: HazardTable, place: int) -> float:
    cell = (place >> _CELL_BITS) & 0xFFFF  # The mask tells the compiler that it is not negative.
    through = (place & ((1 << _CELL_BITS) - 1)) * (1.0 / (1 << _CELL_BITS))
    left: float = table.hazard[cell]
    right: float = table.hazard[cell + 1]
    return left + through * (right - left)
