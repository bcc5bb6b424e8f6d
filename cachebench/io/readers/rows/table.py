"""What every format turns into: named columns, delivered in batches of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.options import Filter
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.trace import Sample, Trace
from cachebench.trace.events import Operation

Column: TypeAlias = "Cells | pl.Series"
Names = tuple[str, ...]

MAX_COLUMNS = 20_000
MAX_REPEATS = 1_000_000
PEEKED_ROWS = 200

_REPEATED_ROWS = 1 << 18


class Handling(Enum):
    BAD = auto()
    """The row cannot be read. It is skipped, and too many such rows are an error."""
    UNWANTED = auto()
    """The row is sound, but is not a request. It is skipped."""
    UNREPLAYED = auto()
    """The row is sound, but a replay cannot do what it says. It is skipped, with a warning."""
    ODD = auto()
    """The row is malformed but can be read. It is, with a warning, unless under `--strict`."""
    LOST = auto()
    """A cell in a column that the user named cannot be read. As `ODD`, but many are an error."""
    DOUBTFUL = auto()
    """The row is sound and is read, with a warning that it may mislead."""

    @property
    def is_read(self) -> bool:
        return self in (Handling.ODD, Handling.LOST, Handling.DOUBTFUL)


@dataclass(frozen=True, eq=False)
class Remark:
    """Something that is true of some rows of a batch."""

    rows: Flags
    reason: str
    handling: Handling = Handling.BAD
    remedy: str = "If the format was mistaken, name it with --format."


@dataclass(frozen=True, eq=False)
class RowBatch:
    """A batch. A line that holds several requests gives as many rows."""

    line: Integers
    columns: Mapping[str, Column]
    remarks: Sequence[Remark] = ()
    block: Block | None = None
    """The text behind the rows, from which a bad line can be shown."""
    is_listed: bool = False
    """Whether the rows of one line are the elements of a list, and so a chain."""

    def __len__(self) -> int:
        return len(self.line)

    def take(self, rows: Integers) -> RowBatch:
        columns = {name: column[rows] for name, column in self.columns.items()}
        remarks = [replace(remark, rows=remark.rows[rows]) for remark in self.remarks]
        return replace(self, line=self.line[rows], columns=columns, remarks=remarks)

    def spread(self, name: str, cells: Cells, row: Integers) -> RowBatch:
        """A row for each of `cells`, which come from the sorted `row`. A row with none stays."""
        repeats = np.bincount(row, minlength=len(self))
        source = np.repeat(np.arange(len(self)), np.maximum(repeats, 1))
        start, end = np.zeros((2, len(source)), np.int64)
        is_filled = repeats[source] > 0
        start[is_filled], end[is_filled] = cells.start, cells.end
        return self.take(source).having({name: Cells(cells.data, start, end)})

    def repeated(self, count: Floats, name: str) -> Iterator[tuple[RowBatch, Integers]]:
        """Each row as often as its column `name` counts, beside each copy's number from 0."""
        if (count == 1).all():
            yield self, np.zeros(len(self), np.int64)
            return
        is_count = (count >= 0) & (count <= MAX_REPEATS) & (count == np.floor(count))
        rows = self.remarking(
            Remark(~is_count, f"{name} is not a whole number up to {MAX_REPEATS:,}"),
            Remark(count == 0, f"{name} is 0", Handling.UNWANTED),
        )
        repeats = np.where(is_count & (count > 0), count, 1).astype(np.int64)
        cuts = np.flatnonzero(np.diff(np.cumsum(repeats) // _REPEATED_ROWS)) + 1
        for part in np.split(np.arange(len(rows)), cuts):
            copies = repeats[part]
            copy = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
            yield rows.take(np.repeat(part, copies)), copy

    def having(self, columns: Mapping[str, Column]) -> RowBatch:
        return replace(self, columns={**self.columns, **columns})

    def remarking(self, *remarks: Remark) -> RowBatch:
        return replace(self, remarks=[*self.remarks, *remarks])

    def cells(self, name: str) -> Cells:
        return as_cells(self.columns[name])

    def show(self, row: int) -> str:
        if self.block:
            return self.block.show(int(self.line[row]))
        values = (c.text(row) if isinstance(c, Cells) else c[row] for c in self.columns.values())
        return ", ".join(f"{n}={v}" for n, v in zip(self.columns, values, strict=True))


@dataclass(frozen=True)
class Derived:
    """A column that is made from the cells of others."""

    needs: Names
    make: Callable[..., Column]
    takes_text: bool = True
    """Otherwise `make` is given the columns as they are stored."""


@dataclass(frozen=True)
class Table:
    """An opened file. Roles that the format leaves at None are found by the columns' names."""

    format: str
    names: Names
    read: Callable[[Names, Names], Iterator[RowBatch]]
    """Given the columns that are wanted, and those of them that make the key, yields all rows."""
    derived: Mapping[str, Derived] = field(default_factory=dict)
    key: Names | None = None
    time: Names | None = None
    size: Names | None = None
    fields: Mapping[str, str] = field(default_factory=dict)
    """The column behind each further role that the format fills. `fields.roles` lists them."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    """The column behind each attribute that a converted trace stores."""
    always_kept: Names = ()
    """The attributes without which its rows make no sense."""
    bookkeeping: Names = ()
    """Columns that tell of the file and not of a request, so that `--keep all` leaves them out."""
    keeps: tuple[Filter, ...] = ()
    """Which rows are requests. The user's filter on the same column takes the place of one."""
    loose_methods: str | None = None
    """A column of HTTP methods in a table that is not an access log, and so keeps every row."""
    scores_writes: bool = False
    """Whether writes are requests too, as in the traces of disks."""
    peek: Callable[[str], Sequence[str]] | None = None
    """A column's first values. Only containers have it, whose columns could mean anything."""
    is_sparse: bool = False
    """Whether a row may have a column that the first rows lack, as in JSON."""
    widened: Callable[[], Table | None] | None = None
    """Once `read` has ended: the table of the remaining rows, if it ended at new columns."""
    first_line: int = 1
    """The first below any header."""
    wrappers: Names = ()
    """What was taken off its lines. Such a file holds all that a program printed."""
    logged_operations: tuple[Operation, ...] = ()
    """The kinds that the rows are known to be counted by, though no column tells them apart."""
    caseless: Names = ()
    """Columns that are read in lower case, so that filters on them ignore case."""
    time_unit: str | None = None
    epoch: int = 0
    """When the file's numeric clock reads 0, in seconds since 1970."""
    sample: Sample | None = None
    """Set if the rows are already a sample of a larger log."""
    has_decimal_comma: bool = False
    rows: int | None = None
    """The number of rows, where that measures progress better than bytes do."""
    warnings: tuple[str, ...] = ()
    complete: Callable[[Trace], Trace] | None = None
    """Adds to the finished trace what no single row tells. Only for a file that is read alone."""


def refuse_too_many_columns(count: int, place: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{place} has over {MAX_COLUMNS:,} columns, which is the limit. "
            "A trace has one request a line."
        )


def refuse_several_lists(lists: Sequence[str]) -> None:
    """Nothing shows whether an element of one list is the same item as its like in another."""
    if len(lists) > 1:
        raise InputError(
            f"the key's columns {' and '.join(lists)} each hold a list. Name one with --key-col, "
            f"or join them first: jq -c '.key = {' + '.join('.' + name for name in lists)}' FILE."
        )


def as_cells(column: Column) -> Cells:
    """Any column as exact text."""
    if isinstance(column, Cells):
        return column
    if column.dtype.is_integer() and column.dtype not in (pl.Int128, pl.UInt128):
        wide = column.fill_null(0).cast(pl.UInt64 if column.dtype == pl.UInt64 else pl.Int64)
        return Cells.of_integers(wide.to_numpy()).emptied(column.is_null().to_numpy())
    if column.dtype.is_float():
        return Cells.of_text(_spell_floats(column))
    if column.dtype == pl.Time:
        return Cells.of_text(column.dt.to_string("%H:%M:%S%.f"))
    if column.dtype == pl.Binary:
        return Cells.of_text(_spell_bytes(column))
    try:
        return Cells.of_text(column.cast(pl.String))
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"the column {column.name} holds {column.dtype}, not text or numbers. Choose another."
        ) from error


def _spell_floats(column: pl.Series) -> pl.Series:
    """Whole floats lose their `.0`: they are integers from a column with gaps."""
    column = column.fill_nan(None)
    if (column.abs() >= 2.0 ** (np.finfo(column[:0].to_numpy().dtype).nmant + 1)).any():
        raise InputError(
            f"the column {column.name} holds floats so large that different keys may have been "
            "rounded to one. Load it as integers or text."
        )
    return column.cast(pl.String).str.strip_suffix(".0")


def _spell_bytes(column: pl.Series) -> pl.Series:
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        distinct = column.drop_nulls().unique()
        texts = [value.decode(errors="backslashreplace") for value in distinct]
        return column.replace_strict(distinct, texts, return_dtype=pl.String)
