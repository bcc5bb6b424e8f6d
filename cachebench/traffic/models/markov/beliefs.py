"""A belief is a chance for each state: a row of a flat array, held in two vectors while in use."""

import numpy as np

from cachebench.support.arrays import Floats, lined_zeros
from cachebench.support.compiled import inline
from cachebench.support.compiled.dispatch import IS_PLAIN_PYTHON
from cachebench.support.compiled.lanes import WIDTH, Lanes, Singles, load, store, total
from cachebench.traffic.models.markov.tables import STATES

Belief = tuple[Lanes, Lanes]

_LEAST_CHANCE = 1e-12  # So that no history is impossible, and no product is too small for a float.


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


if IS_PLAIN_PYTHON:  # Lane by lane, these two would make the smallest fit take minutes.

    def carried(rows: Singles, row: int, matrix: Singles) -> Belief:
        return row_of(rows.reshape(-1, STATES)[row] @ matrix.reshape(STATES, STATES), 0)

    def add_pairs(before: Singles, after: Singles, first: int, end: int, pairs: Singles) -> None:
        earlier, later = before.reshape(-1, STATES), after.reshape(-1, STATES)
        pairs += (earlier[first - 1 : end - 1].T @ later[first:end]).ravel()

else:

    @inline
    def carried(rows: Singles, row: int, matrix: Singles) -> Belief:
        """A row of `rows` times a square `matrix`."""
        low, high = scaled(row_of(matrix, 0), rows[row * STATES])
        for state in range(1, STATES):
            more = scaled(row_of(matrix, state), rows[np.uint64(row * STATES + state)])
            low, high = low + more[0], high + more[1]
        return low, high

    @inline
    def add_pairs(before: Singles, after: Singles, first: int, end: int, pairs: Singles) -> None:
        """Add the outer product of each of those rows of `after` with the one `before` it."""
        for state in range(STATES):
            low, high = row_of(pairs, state)
            for row in range(first, end):
                more = scaled(row_of(after, row), before[np.uint64((row - 1) * STATES + state)])
                low, high = low + more[0], high + more[1]
            put(pairs, state, (low, high))
