"""Columns that hold only a few different words, such as operations and statuses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cachebench.io.readers.rows.table import Column, as_cells
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.deferred import pl

_SEARCHED_WORDS, _REMEMBERED_WORDS = 48, 1 << 14
_LONGEST_WORD, _FEW_CELLS = 500, 4096
_SMALL_NUMBER = 1 << 16


class Lexicon:
    """Gives each cell the number that `meaning` gives its text, and asks once for each word."""

    def __init__(self, meaning: Callable[[str], float], dtype: DTypeLike) -> None:
        self._meaning = lru_cache(_REMEMBERED_WORDS)(lambda word: meaning(word[:_LONGEST_WORD]))
        self._words: list[str] = [""]
        self._values = np.array([meaning("")], dtype)

    def __call__(self, column: Column) -> NDArray[Any]:
        if not isinstance(column, Cells) and _are_small_numbers(column):
            numbers = column.to_numpy().astype(np.int64)
            present = np.flatnonzero(np.bincount(numbers))
            table = np.zeros(present[-1] + 1, self._values.dtype)
            table[present] = [self._meaning(str(number)) for number in present]
            return table.take(numbers)
        cells = as_cells(column)
        if len(self._words) == 1:
            self._add(list(dict.fromkeys(filter(None, cells[: _SEARCHED_WORDS - 1].texts()))))
        index = cells.index_in(self._words)
        values = self._values.take(index)
        if index.min(initial=0) < 0:
            values[index < 0] = self._learn(cells[index < 0])
        return values

    def _learn(self, cells: Cells) -> NDArray[Any]:
        """The commonest new words are searched for from now on, while there is room."""
        if len(cells) <= _FEW_CELLS:  # Not worth the time that polars takes to load.
            texts = cells.texts()
            self._add([word for word, _ in Counter(texts).most_common()])
            return np.array(list(map(self._meaning, texts)), self._values.dtype)
        text = cells.to_polars()
        words = text.alias("word").value_counts(sort=True)["word"]
        self._add(words[:_SEARCHED_WORDS].to_list())
        values = np.array([self._meaning(word) for word in words], self._values.dtype)
        return text.replace_strict(words, pl.Series(values)).to_numpy()

    def _add(self, words: list[str]) -> None:
        self._words += words[: _SEARCHED_WORDS - len(self._words)]
        self._values = np.array(list(map(self._meaning, self._words)), self._values.dtype)


def _are_small_numbers(column: pl.Series) -> bool:
    integers = pl.UInt8, pl.UInt16, pl.UInt32, pl.Int16, pl.Int32, pl.Int64
    is_whole = column.dtype in integers and len(column) > 0 and not column.has_nulls()
    return is_whole and 0 <= column.to_numpy().min() <= column.to_numpy().max() < _SMALL_NUMBER
