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
from typing import Any, TypeAlias, Unpack, cast

from cachebench.io.options import KeyOptions, ReadingOptions
from cachebench.io.readers.building.builder import TraceBuilder
from cachebench.io.readers.building.sampling import is_sampled
from cachebench.io.readers.building.skipped_rows import Part
from cachebench.io.readers.configs import read_config
from cachebench.io.readers.configs.log_formats import (
    access_log_formats,
    parse_log_format,
    unquote_format,
)
from cachebench.io.readers.configs.variables import variables_of
from cachebench.io.readers.fields.roles import choose_roles, read_roles
from cachebench.io.readers.files import blamed_on, read_files, with_known_columns
from cachebench.io.readers.formats import FORMATS
from cachebench.io.readers.formats.general.pattern import group_names
from cachebench.io.readers.options import (
    LogFormat,
    Options,
    parse_columns,
    parse_delimiter,
    parse_where,
)
from cachebench.io.readers.rows.frames import table_in_memory
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError, unknown_name
from cachebench.support.files import PathLike
from cachebench.support.options import check_keywords, chosen, flags_of, takes
from cachebench.support.units import require_count, require_share
from cachebench.trace import Trace
from cachebench.trace.what_ifs import parse_what_ifs

__all__ = ["TraceLike", "as_trace", "check_options", "in_sample", "read_trace"]

Readable: TypeAlias = "PathLike | pl.DataFrame | pl.LazyFrame | Mapping[str, Any] | Iterable[Any]"
TraceLike: TypeAlias = "Trace | Readable"

_OVERLAPS = ("auto", "append", "merge")


@takes(ReadingOptions)
def read_trace(
    source: Readable,
    **options: Unpack[ReadingOptions],
) -> Trace:
    """Read a log of requests. What was read, and what was skipped, is in the trace's `source`.

    Args:
        source: A path; a list of paths, which are one trace; `-` for standard input; a polars or
            pandas frame; a mapping of columns; or an array of keys. A list of strings is a list
            of paths: give text keys as `{"key": [...]}`.
    """
    return as_trace(source, **options)


def _read(source: Readable, options: Options) -> Trace:
    paths = _paths_in(source)
    return read_files(paths, options) if paths else _read_memory(source, options)


def _parse_options(asked: ReadingOptions) -> Options:
    format, pattern, log_format = asked.get("format"), asked.get("pattern"), asked.get("log_format")
    config, limit, sample = asked.get("config"), asked.get("limit"), asked.get("sample")
    strict, lenient = asked.get("strict", False), asked.get("lenient", False)
    if format is not None and format.lower() not in FORMATS:
        raise unknown_name("--format", format, FORMATS)
    overlap = (asked.get("overlap") or "auto").lower()
    if overlap not in _OVERLAPS:
        raise unknown_name("--overlap", overlap, _OVERLAPS)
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
    return Options(
        format=format and format.lower(),
        pattern=pattern,
        log_formats=log_formats,
        config=None if flags or config is None else os.fspath(config),
        config_warnings=() if settings is None else settings.warnings,
        delimiter=parse_delimiter(asked.get("delimiter")),
        encoding=asked.get("encoding"),
        key_col=parse_columns(asked.get("key_col")),
        time_col=parse_columns(asked.get("time_col")),
        size_col=parse_columns(asked.get("size_col")),
        op_col=parse_columns(asked.get("op_col")),
        ttl_col=parse_columns(asked.get("ttl_col")),
        cost_col=parse_columns(asked.get("cost_col")),
        status_col=parse_columns(asked.get("status_col")),
        time_unit=asked.get("time_unit"),
        time_format=asked.get("time_format"),
        where=parse_where(asked.get("where")),
        drop_query=asked.get("drop_query", False),
        keep=parse_columns(asked.get("keep")),
        wanted=() if settings is None else variables_of(settings),
        overlap=overlap,
        strict=strict,
        lenient=lenient,
        limit=None if limit is None else require_count(limit, "--limit"),
        sample=float(rate) if rate < 1 else None,
    )


def as_trace(source: TraceLike, attributes: Iterable[str] = (), /, **options: Any) -> Trace:
    """`source` if it is a trace already; otherwise what `read_trace` makes of it.

    It keeps those of the `attributes` that the log has, besides any that `keep` names.
    """
    check_keywords("read_trace", options, flags_of(ReadingOptions))
    what_ifs = parse_what_ifs(**chosen(KeyOptions, options))
    if not isinstance(source, Trace):
        parsed = _parse_options(cast(ReadingOptions, options))
        source = _read(
            source, replace(parsed, wanted=(*parsed.wanted, *attributes, *what_ifs.attributes))
        )
    elif unusable := [name for name in options if name not in flags_of(KeyOptions)]:
        raise OptionError(
            f"{', '.join(unusable)}: this trace is already read. Give such options to read_trace."
        )
    return what_ifs.apply(source)


def check_options(**options: Unpack[ReadingOptions]) -> None:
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
        table = with_known_columns(table_in_memory(source), options)
        roles = choose_roles(table, options)
        builder.add([Part(name)], [(table, roles, read_roles(table, roles))], lambda _rows: None)
    trace = builder.finish([name])
    return replace(trace, source=replace(trace.source, files=()))
