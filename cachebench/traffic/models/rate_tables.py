"""Tables of `key` and `rate`, read and checked. A model file is one, with a header besides."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.support.text import printable

RATE_RANGE = 1e-100, 1e100  # Products of a few of them must stay within the range of floats.

_WHAT_IS_NEEDED = "Give a model from `cachebench fit`, or a table with the columns key and rate."


def read_rates(source: Any, metadata_key: str) -> tuple[pl.DataFrame, str | None]:
    """Distinct keys as text with their rates, and the Parquet metadata under `metadata_key`.

    A table with that metadata keeps its other columns.
    """
    header = None
    try:
        if not isinstance(source, str | os.PathLike):
            table = _as_frame(source)
        elif _is_parquet(path := Path(source)):
            with path.open("rb") as file:
                header = pl.read_parquet_metadata(file).get(metadata_key)
            table = pl.read_parquet(path, glob=False)
        else:
            table = _read_text(path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from error
    except (pl.exceptions.PolarsError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"not a model or a table. {_WHAT_IS_NEEDED}") from error
    rates = _checked(table)
    return rates if header is None else table.with_columns(rates), header


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _as_frame(source: Any) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy().collect()
    if isinstance(source, Mapping):
        return pl.DataFrame(dict(source), strict=False)
    return pl.DataFrame({str(name): column.tolist() for name, column in source.items()})  # pandas


def _read_text(path: Path) -> pl.DataFrame:
    separator = "\t" if ".tsv" in path.name.lower() else ","
    table = pl.read_csv(path, separator=separator, infer_schema=False, glob=False)
    if {"key", "rate_low", "rate_high"} <= set(table.columns):
        # `fit` wrote it for spreadsheets, with an apostrophe before keys that look like formulas.
        table = table.with_columns(pl.col("key").str.strip_prefix("'"))
    return table.filter(pl.any_horizontal(pl.all().is_not_null()))


def _checked(table: pl.DataFrame) -> pl.DataFrame:
    columns = {name.strip().lower(): table[name] for name in reversed(table.columns)}
    if missing := [name for name in ("key", "rate") if name not in columns]:
        found = printable(", ".join(table.columns), 80)
        raise InputError(f"no column {' or '.join(missing)} among {found}. {_WHAT_IS_NEEDED}")
    if table.is_empty():
        raise InputError("it has no rows. A model needs at least one key.")
    key, written = columns["key"], columns["rate"]
    if not (key.dtype.is_integer() or key.dtype in (pl.String, pl.Categorical, pl.Enum)):
        raise InputError(f"its keys are {key.dtype}. Give them as text or as whole numbers.")
    if not (written.dtype.is_numeric() or written.dtype == pl.String):
        raise InputError(f"its rates are {written.dtype}. Give numbers of requests a second.")
    key = key.cast(pl.String)
    text = written.dtype == pl.String
    rate = (written.str.strip_chars() if text else written).cast(pl.Float64, strict=False)
    if (row := _first(key.is_null())) is not None:
        raise InputError(f"row {row + 1:,} has no key. Fill it in or drop the row.")
    if (row := _first(~rate.is_between(*RATE_RANGE).fill_null(False))) is not None:
        shown = "missing" if written[row] is None else printable(str(written[row]), 30)
        raise InputError(
            f"row {row + 1:,}: the rate of {printable(key[row], 60)} is {shown}. Give a number of "
            "requests a second above 0, or drop the row."
        )
    if (row := _first(~key.is_first_distinct())) is not None:
        raise InputError(
            f"row {row + 1:,} repeats the key {printable(key[row], 60)}. Give each key one rate."
        )
    return pl.DataFrame({"key": key, "rate": rate})


def _first(bad: pl.Series) -> int | None:
    return bad.arg_max() if bad.any() else None
