"""Data that is already in memory: polars and pandas frames, and arrays."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from cachebench.io.readers.rows.table import (
    PEEKED_ROWS,
    Names,
    RowBatch,
    Table,
    refuse_several_lists,
)
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError

_BATCH_ROWS = 1 << 17
_SLICE_ROWS = 1 << 21


def table_in_memory(source: object) -> Table:
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return table_of_frame("frame", source.lazy())
    if hasattr(source, "columns") and hasattr(source, "reset_index"):
        pandas: Any = source
        is_indexed = pandas.index.dtype.kind == "M" or any(pandas.index.names)
        if is_indexed and not set(pandas.index.names) & set(pandas.columns):
            pandas = pandas.reset_index(names=None if any(pandas.index.names) else "time")
        return _table_of_columns("frame", {str(name): column for name, column in pandas.items()})
    if isinstance(source, Mapping):
        return _table_of_columns("arrays", {str(name): column for name, column in source.items()})
    if (
        isinstance(source, Iterable)
        and not isinstance(source, bytes)
        and not hasattr(source, "read")
    ):
        return _table_of_columns("arrays", {"key": source})
    raise InputError(f"cannot read a {type(source).__name__}. Give a path, a frame or arrays.")


def table_of_frame(format: str, frame: pl.LazyFrame) -> Table:
    """The fields of a struct are columns with dotted names. A list of keys is a request each."""
    columns = dict(_flatten(frame.collect_schema(), None, ""))
    count = frame.select(pl.len()).collect().item()

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        chosen = frame.select(columns[name].alias(name) for name in wanted)
        for first in range(0, count, _SLICE_ROWS):
            yield from _batches(chosen.slice(first, _SLICE_ROWS).collect(), first, key)

    def peek(name: str) -> list[str]:
        return _texts(frame.select(columns[name]).head(PEEKED_ROWS).collect().to_series())

    return Table(format, tuple(columns), read, peek=peek, rows=count)


def _table_of_columns(format: str, columns: Mapping[str, Any]) -> Table:
    """Only the columns that are wanted get converted, so the others may hold anything."""

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        series = [_as_series(name, columns[name]) for name in wanted]
        if len({len(column) for column in series}) > 1:
            lengths = ", ".join(f"{column.name} has {len(column):,}" for column in series)
            raise InputError(f"the columns must be equally long, but {lengths}.")
        yield from _batches(pl.DataFrame(series), 0, key)

    def peek(name: str) -> list[str]:
        values = columns[name]
        return _texts(islice(values, PEEKED_ROWS)) if isinstance(values, Collection) else []

    return Table(format, tuple(columns), read, peek=peek)


def _texts(values: Iterable[object]) -> list[str]:
    lists = (pl.Series, np.ndarray, list)
    return ["[]" if isinstance(v, lists) else "" if v is None else str(v) for v in values]


def _flatten(
    fields: Mapping[str, Any], parent: pl.Expr | None, prefix: str
) -> Iterator[tuple[str, pl.Expr]]:
    for index, (name, dtype) in enumerate(fields.items()):
        column = pl.nth(index) if parent is None else parent.struct[index]
        if isinstance(dtype, pl.Struct):
            yield from _flatten(dtype.to_schema(), column, f"{prefix}{name}.")
        else:
            yield prefix + name, column


def _batches(frame: pl.DataFrame, rows_before: int, key: Names) -> Iterator[RowBatch]:
    for first in range(0, len(frame), _BATCH_ROWS):
        part = frame.slice(first, _BATCH_ROWS)
        columns = part.to_dict()
        rows = RowBatch(np.arange(len(part)) + rows_before + first + 1, columns)
        of_lists = [name for name in key if part.schema.get(name) in (pl.List, pl.Array)]
        refuse_several_lists(of_lists)
        for listed in of_lists:
            lists = columns[listed]
            lists = lists.arr.to_list() if lists.dtype == pl.Array else lists
            rows = rows.take(
                np.repeat(np.arange(len(rows)), lists.list.len().fill_null(1).to_numpy())
            )
            keys = lists.explode(empty_as_null=False, keep_nulls=True)
            rows = replace(rows.having({listed: keys}), is_listed=True)
        yield rows


def _as_series(name: str, values: Any) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    if hasattr(values, "isna"):
        values = _from_pandas(values)
    if (
        isinstance(values, str | bytes)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) != 1
    ):
        raise InputError(
            f"{name} must be a flat array, one value a request. "
            "Give several columns as a mapping: {'time': ..., 'key': ...}."
        )
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufb":
        return pl.Series(name, values.astype(values.dtype.newbyteorder("="), copy=False))
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        return pl.Series(name, values.astype(f"{values.dtype.kind}8[ns]"))
    values = values.tolist() if isinstance(values, np.ndarray) else list(values)
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 and kinds != {tuple}:
        try:
            series = pl.Series(name, values)
            if series.dtype != pl.Object and not isinstance(series.dtype, pl.Struct):
                return series
        except (TypeError, OverflowError, pl.exceptions.PolarsError):
            pass
    # Mixed or unusual values are taken as their text, which rounds no integer.
    texts = [None if value is None or value != value else str(value) for value in values]
    return pl.Series(name, texts, pl.String)


def _from_pandas(column: Any) -> Any:
    """A numpy array, by a route that needs no pyarrow and takes no integer through a float."""
    if column.dtype.kind == "M":
        return column.to_numpy(dtype="datetime64[ns]")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    return column.astype(object).to_numpy(dtype=object, na_value=None)
