"""A belief is a chance for each state: a row of a flat array, held in two vectors while in use."""

import numpy as np

from cachebench.support.arrays import Floats, lined_zeros
from cachebench.support.compiled import inline, trailing_zeros
from cachebench.support.compiled.dispatch import IS_PLAIN_PYTHON
from cachebench.support.compiled.lanes import WIDTH, Lanes, Singles, filled, load, store, total
from cachebench.traffic.models.markov.tables import STATES

Belief = tuple[Lanes, Lanes]

_LEAST_CHANCE = 1e-12  # So that no history is impossible, and no product is too small for a float.
_NEGLIGIBLE = np.float32(1e-7)


def blank_beliefs(rows: int) -> Singles:
    """Zeros, with each row at the start of a cache line."""
    return lined_zeros(rows * STATES, np.float32)


def as_rows(table: Floats) -> Singles:
    """A table with a column for each state, as kernels take it."""
    rows = blank_beliefs(table.size // STATES)
    rows[:] = np.maximum(table, _LEAST_CHANCE).ravel()
    return rows


@inline
def row_of(rows: Singles, row: int) -> Belief:
    return load(rows, row * STATES), load(rows, row * STATES + WIDTH)


@inline
def put(rows: Singles, row: int, belief: Belief) -> None:
    store(rows, row * STATES, belief[0])
    store(rows, row * STATES + WIDTH, belief[1])


@inline
def add_into(rows: Singles, row: int, belief: Belief) -> None:
    low, high = row_of(rows, row)
    put(rows, row, (low + belief[0], high + belief[1]))


@inline
def times(one: Belief, other: Belief) -> Belief:
    return one[0] * other[0], one[1] * other[1]


@inline
def scaled(belief: Belief, factor: float | np.float32) -> Belief:
    return belief[0] * factor, belief[1] * factor


@inline
def mass(belief: Belief) -> float:
    return total(belief[0] + belief[1])


@inline
def normalised(belief: Belief) -> Belief:
    return scaled(belief, np.float32(1) / mass(belief))


if IS_PLAIN_PYTHON:  # Lane by lane, these would make the smallest fit take minutes.

    def likely_states(rows: Singles, row: int) -> int:
        is_likely = rows.reshape(-1, STATES)[row] > _NEGLIGIBLE
        return int(np.packbits(is_likely, bitorder="little").view("<i8")[0])

    def carried(rows: Singles, row: int, states: int, matrix: Singles) -> Belief:
        return row_of(_only(rows, row, states) @ matrix.reshape(STATES, STATES), 0)

    def add_pairs(rows: Singles, row: int, states: int, after: Belief, pairs: Singles) -> None:
        pairs += np.outer(_only(rows, row, states), np.concatenate(after)).ravel()

    def _only(rows: Singles, row: int, states: int) -> Singles:
        is_kept = (states >> np.arange(STATES) & 1).astype(np.float32)
        return np.asarray(rows.reshape(-1, STATES)[row] * is_kept)

else:

    @inline
    def likely_states(rows: Singles, row: int) -> int:
        """A bit for each state whose chance is not negligible: mostly a third of them."""
        states = 0
        for state in range(STATES):
            states |= int(rows[np.uint64(row * STATES + state)] > _NEGLIGIBLE) << state
        return states

    @inline
    def carried(rows: Singles, row: int, states: int, matrix: Singles) -> Belief:
        """Those `states` of a row of `rows`, times a square `matrix`."""
        low = high = filled(0.0)
        while states:
            state, states = trailing_zeros(states), _without_lowest(states)
            more = scaled(row_of(matrix, state), rows[np.uint64(row * STATES + state)])
            low, high = low + more[0], high + more[1]
        return low, high

    @inline
    def add_pairs(rows: Singles, row: int, states: int, after: Belief, pairs: Singles) -> None:
        """Add the outer product of those `states` of a row of `rows` with `after`."""
        while states:
            state, states = trailing_zeros(states), _without_lowest(states)
            add_into(pairs, state, scaled(after, rows[np.uint64(row * STATES + state)]))

    @inline
    def _without_lowest(states: int) -> int:
        return int(np.int64(np.uint64(states) & np.uint64(states) - np.uint64(1)))
