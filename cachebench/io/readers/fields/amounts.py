"""Columns of amounts, such as times to live and costs: numbers, or what `amount_of` knows."""

from __future__ import annotations

import numpy as np

from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.meanings import amount_of
from cachebench.io.readers.fields.numbers import NumberReader
from cachebench.io.readers.rows.table import Column, as_cells
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Floats
from cachebench.support.deferred import pl


class AmountReader:
    """A bare number counts `unit`s. A value such as `60s` has its own unit, and gives seconds."""

    def __init__(self, has_decimal_comma: bool, unit: float = 1, is_whole: bool = False) -> None:
        self._numbers, self._unit, self._is_whole = NumberReader(has_decimal_comma), unit, is_whole
        self._words = Lexicon(lambda word: amount_of(word, unit, has_decimal_comma), np.float64)

    def __call__(self, column: Column) -> Floats:
        """NaN where there is none."""
        if not isinstance(column, Cells) and column.dtype == pl.Duration:
            return as_floats(column.dt.total_microseconds() / 1e6)
        if not isinstance(column, Cells) and column.dtype.is_numeric():
            return as_floats(column) * self._unit
        cells, numbers = as_cells(column), self._numbers
        amount = numbers.read_whole(cells) if self._is_whole else numbers.read(cells).to_floats()
        if self._unit != 1:
            amount *= self._unit
        if len(odd := np.flatnonzero(np.isnan(amount))):
            amount[odd] = self._words(cells[odd])
        return amount


def as_floats(column: pl.Series) -> Floats:
    """A copy, with NaN for null."""
    is_native = column.dtype in (pl.Int64, pl.UInt32, pl.Float64)
    return (column if is_native else column.cast(pl.Float64)).to_numpy().astype(np.float64)
