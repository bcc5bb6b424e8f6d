"""Files, frames and arrays -> Trace.

A file streams through these stages, a batch at a time:

    bytes/      a file -> blocks of whole lines: compression, encoding, wrappers
    rows/       lines -> named columns of text: delimited, spaced, by a template
    fields/     columns -> keys, times, sizes, operations and outcomes
    building/   fields -> numbered items in order of time, and an account of the other rows

Each of `formats/` says how one kind of log is cut into rows, and which columns are its fields.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

from cachebench.readers.building.builder import TraceBuilder
from cachebench.readers.building.sampling import is_sampled
from cachebench.readers.configs import read_config
from cachebench.readers.configs.log_formats import (
    access_log_formats,
    parse_log_format,
    unquote_format,
)
from cachebench.readers.fields.roles import choose_roles, read_roles
from cachebench.readers.fields.servers import with_known_names
from cachebench.readers.files import blamed_on, read_files
from cachebench.readers.formats import FORMATS
from cachebench.readers.formats.general.pattern import group_names
from cachebench.readers.options import (
    ColumnChoice,
    LogFormat,
    Options,
    Where,
    parse_columns,
    parse_delimiter,
    parse_where,
)
from cachebench.readers.rows.frames import table_in_memory
from cachebench.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError, unknown_name
from cachebench.support.files import PathLike
from cachebench.support.units import require_count, require_share
from cachebench.trace import Trace

__all__ = ["TraceLike", "as_trace", "check_options", "in_sample", "read_trace"]

Readable: TypeAlias = "PathLike | pl.DataFrame | pl.LazyFrame | Mapping[str, Any] | Iterable[Any]"
TraceLike: TypeAlias = "Trace | Readable"


def read_trace(
    source: Readable,
    *,
    format: str | None = None,
    pattern: str | None = None,
    log_format: str | None = None,
    config: PathLike | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    key_col: ColumnChoice | None = None,
    time_col: ColumnChoice | None = None,
    size_col: ColumnChoice | None = None,
    op_col: str | int | None = None,
    ttl_col: str | int | None = None,
    cost_col: str | int | None = None,
    status_col: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    where: Where | None = None,
    drop_query: bool = False,
    strict: bool = False,
    lenient: bool = False,
    limit: int | str | None = None,
    sample: float | str | None = None,
) -> Trace:
    """Read a log of requests. What was read, and what was skipped, is in the trace's `source`.

    Args:
        source: A path; a list of paths, which are one trace; `-` for standard input; a polars or
            pandas frame; a mapping of columns; or an array of keys. A list of strings is a list
            of paths: give text keys as `{"key": [...]}`.
        format: The format's name, where it cannot be told from the content.
        pattern: A regular expression for a line, whose named groups are the columns.
        log_format: The format as the server's configuration has it: nginx's `$variables`, or
            the `%` codes of Apache and varnishncsa.
        config: An nginx.conf in which to find the log's format. A redis.conf has none.
        delimiter: The character between the cells of a table.
        encoding: The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
        key_col: A name or a number from 1. Several columns make one key together.
        time_col: Likewise; several are joined, as a date and a time. `"none"` for no clock.
        size_col: Likewise; several are added. `"none"` for no sizes.
        op_col: The column that tells reads from writes and deletes, or `"none"`.
        ttl_col: The column of times to live, or `"none"`.
        cost_col: The column of what a miss costs. `"upstream"` is the origin's time in a web log.
        status_col: The column in which the server logged a hit or a miss, or `"none"`.
        time_unit: What numeric times count: s, ms, us, 100ns, ns, min, h or d.
        time_format: `"day-first"`, `"month-first"` or a strftime format.
        where: `"status=200,304"`, `"op!=set"`, a list of these, or `{"status": [200, 304]}`.
        drop_query: Cut each key at its first `?`.
        strict: Make any bad row an error.
        lenient: Skip bad rows, however many.
        limit: Stop after this many requests.
        sample: Keep this share of the keys, such as `0.01` or `"1%"`, with all their requests.
    """
    if format is not None and format.lower() not in FORMATS:
        raise unknown_name("--format", format, FORMATS)
    if strict and lenient:
        raise OptionError("--strict and --lenient contradict each other. Pass one of them.")
    given = {"--pattern": pattern, "--log-format": log_format, "--format": format}
    flags = [flag for flag, value in given.items() if value is not None]
    if len(flags) > 1:
        raise OptionError(f"{flags[0]} describes the format, so leave out {flags[1]}.")
    settings = None if config is None else read_config(config)
    log_formats = () if settings is None else access_log_formats(settings)
    if flags:
        log_formats = () if log_format is None else (LogFormat(unquote_format(log_format)),)
        for one in log_formats:
            parse_log_format(one.text)
    if pattern is not None:
        group_names(pattern)
    rate = 1 if sample is None else require_share(sample, "--sample")
    options = Options(
        format=format and format.lower(),
        pattern=pattern,
        log_formats=log_formats,
        config=None if flags or config is None else os.fspath(config),
        config_warnings=() if settings is None else settings.warnings,
        delimiter=parse_delimiter(delimiter),
        encoding=encoding,
        key_col=parse_columns(key_col),
        time_col=parse_columns(time_col),
        size_col=parse_columns(size_col),
        op_col=parse_columns(op_col),
        ttl_col=parse_columns(ttl_col),
        cost_col=parse_columns(cost_col),
        status_col=parse_columns(status_col),
        time_unit=time_unit,
        time_format=time_format,
        where=parse_where(where),
        drop_query=drop_query,
        strict=strict,
        lenient=lenient,
        limit=None if limit is None else require_count(limit, "--limit"),
        sample=float(rate) if rate < 1 else None,
    )
    paths = _paths_in(source)
    return read_files(paths, options) if paths else _read_memory(source, options)


def as_trace(source: TraceLike, **options: Any) -> Trace:
    """`source` if it is a trace already; otherwise what `read_trace` makes of it."""
    if not isinstance(source, Trace):
        return read_trace(source, **options)
    if options:
        raise OptionError(
            f"{', '.join(options)}: this trace is already read. Give such options to read_trace."
        )
    return source


def check_options(**options: Any) -> None:
    """Raise the `OptionError` that `read_trace` would, without a file to read."""
    with suppress(InputError):
        read_trace(os.devnull, **options)


def in_sample(keys: pl.Series, rate: float) -> Flags:
    """Whether `--sample` keeps each of `keys` at this `rate`."""
    return is_sampled(Cells.of_text(keys), rate)


def _paths_in(source: object) -> list[str]:
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    if isinstance(source, list | tuple) and all(isinstance(s, str | os.PathLike) for s in source):
        return [os.fspath(path) for path in source]
    return []


def _read_memory(source: object, options: Options) -> Trace:
    builder, name = TraceBuilder(options), "the data"
    with blamed_on(name):
        table = with_known_names(table_in_memory(source))
        roles = choose_roles(table, options)
        builder.add(name, table, roles, read_roles(table, roles), lambda _rows: None)
    trace = builder.finish([name])
    return replace(trace, source=replace(trace.source, files=()))
