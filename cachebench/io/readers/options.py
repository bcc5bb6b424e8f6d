"""How the user asked for a trace to be read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cachebench.io.options import ColumnChoice, Where
from cachebench.support.errors import OptionError


@dataclass(frozen=True)
class Filter:
    """Keeps the rows whose `column` holds one of `values`; or, if `is_negated`, the others."""

    column: str
    values: tuple[str, ...]
    is_negated: bool = False
    reason: str = "left out by --where"
    is_loose: bool = False
    """Whether only a cell's letters count, in any case. The values are then in upper case."""
    is_prefix: bool = False
    """Whether the one value need only begin the cell."""
    takes_patterns: bool = False
    """Whether a `*` in a value stands for any text."""


@dataclass(frozen=True)
class LogFormat:
    text: str
    files: tuple[str, ...] = ()
    """The names of the logs that a configuration writes in it."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_trace`, checked. `ReadingOptions` says what they mean."""

    format: str | None = None
    pattern: str | None = None
    log_formats: tuple[LogFormat, ...] = ()
    """From `log_format`, or else all that `config` offers."""
    config: str | None = None
    """The file that the formats are from."""
    config_warnings: tuple[str, ...] = ()
    delimiter: str | None = None
    encoding: str | None = None
    key_col: str | None = None
    time_col: str | None = None
    size_col: str | None = None
    op_col: str | None = None
    ttl_col: str | None = None
    cost_col: str | None = None
    status_col: str | None = None
    keep: str | None = None
    wanted: tuple[str, ...] = ()
    """Attributes to keep besides those of `keep`, if the log has them."""
    time_unit: str | None = None
    time_format: str | None = None
    where: tuple[Filter, ...] = ()
    drop_query: bool = False
    overlap: str = "auto"
    strict: bool = False
    lenient: bool = False
    limit: int | None = None
    sample: float | None = None
    has_several_files: bool = False

    @property
    def keeps_all(self) -> bool:
        return (self.keep or "").lower() == "all"

    @property
    def numbers_the_key(self) -> bool:
        """Whether the user takes the file for a plain table, and counts its columns."""
        return (self.key_col or "").replace(",", "").isdigit()

    @property
    def asked_attributes(self) -> list[str]:
        return [*self.wanted, *(name.strip() for name in (self.keep or "").split(","))]

    @property
    def named_columns(self) -> list[str]:
        """Every name or number by which the user may have meant a column."""
        choices = [self.key_col, self.time_col, self.size_col, self.op_col, self.ttl_col]
        choices += [
            self.cost_col,
            self.status_col,
            self.keep,
            *(keep.column for keep in self.where),
        ]
        given = [choice for choice in choices if choice and choice.lower() not in ("none", "all")]
        return [
            name.strip() for choice in given for name in dict.fromkeys([choice, *choice.split(",")])
        ]


def parse_columns(choice: ColumnChoice | None) -> str | None:
    """A choice of columns as the command line spells it."""
    if choice is None or isinstance(choice, str):
        return choice
    return ",".join(map(str, choice)) if isinstance(choice, Iterable) else str(choice)


def parse_delimiter(delimiter: str | None) -> str | None:
    if delimiter is None:
        return None
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise OptionError(f"--delimiter {delimiter}: give one character such as ';', tab or space.")
    return mark


def parse_where(where: Where | None) -> tuple[Filter, ...]:
    if isinstance(where, Mapping):
        return tuple(Filter(str(column), _as_texts(values)) for column, values in where.items())
    return tuple(map(_parse_filter, _as_texts(where or ())))


def _as_texts(values: object) -> tuple[str, ...]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    many = values if is_many and isinstance(values, Iterable) else [values]
    return tuple(str(value).lower() if isinstance(value, bool) else str(value) for value in many)


def _parse_filter(text: str) -> Filter:
    column, equals, values = text.partition("=")
    name = column.removesuffix("!").strip()
    if not equals or not name:
        raise OptionError(f"--where {text}: write COLUMN=A,B to keep rows or COLUMN!=A,B to drop.")
    return Filter(name, tuple(value.strip() for value in values.split(",")), column.endswith("!"))
