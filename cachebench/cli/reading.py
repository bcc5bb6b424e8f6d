"""The flags of every command that reads a trace."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

TraceFiles = Annotated[
    list[str],
    Argument(metavar="TRACE...", help="Logs or traces, compressed or not; - is standard input."),
]

# Spelled out, so that --help need not import the readers.
FORMAT_NAMES = (
    *("csv", "tsv", "parquet", "jsonl", "lines", "clf", "squid", "w3c", "alb", "s3", "haproxy"),
    *("envoy", "bunny", "zeek", "redis", "memcached", "twitter", "meta", "meta-storage", "msr"),
    *("vscsi", "tencent", "alibaba", "arc", "oraclegeneral", "lcs", "webcachesim", "tencent-photo"),
)


def _text(flag: str, metavar: str, help: str) -> Any:
    return Annotated[str | None, Option(flag, metavar=metavar, help=help)]


def _switch(flag: str, help: str) -> Any:
    return Annotated[bool, Option(flag, help=help)]


# By the name of the argument of `read_trace` that each one sets.
_FLAGS = {
    "format": _text("--format", "NAME", f"{', '.join(FORMAT_NAMES)}. By default it is detected."),
    "pattern": _text(
        "--pattern", "REGEX", "Read any other log: named groups such as (?P<key>...) are columns."
    ),
    "log_format": _text(
        "--log-format", "TEXT", "The server's own format: nginx's $variables, or Apache's % codes."
    ),
    "config": _text("--config", "FILE", "The server's nginx.conf or redis.conf."),
    "delimiter": _text("--delimiter", "CHAR", "What separates a table's cells, or tab or space."),
    "encoding": _text("--encoding", "NAME", "The code page of the text, such as cp1251."),
    "key_col": _text(
        "--key-col", "COLUMN", "The key's column, by name or number from 1. A,B joins several."
    ),
    "time_col": _text("--time-col", "COLUMN", "The time's column, or none for no clock."),
    "size_col": _text("--size-col", "COLUMN", "The column of sizes in bytes, or none."),
    "op_col": _text("--op-col", "COLUMN", "The column of reads, writes and deletes, or none."),
    "ttl_col": _text("--ttl-col", "COLUMN", "The column of times to live in seconds, or none."),
    "cost_col": _text(
        "--cost-col", "COLUMN", "What a miss costs; upstream is the origin's time in a web log."
    ),
    "status_col": _text("--status-col", "COLUMN", "The column of logged hits and misses, or none."),
    "time_unit": _text("--time-unit", "UNIT", "What times count: s, ms, us, ns, min, h or d."),
    "time_format": _text(
        "--time-format", "FORMAT", "day-first, month-first, or a format like '%d/%m/%Y %H:%M'."
    ),
    "where": Annotated[
        list[str] | None,
        Option(
            "--where",
            metavar="COLUMN=A,B",
            help="Keep only these rows; with != drop them. May be repeated.",
        ),
    ],
    "drop_query": _switch("--drop-query", "Cut each key at its first question mark."),
    "strict": _switch("--strict", "Make any bad row an error."),
    "lenient": _switch("--lenient", "Skip bad rows even if they are over 1% of a file."),
    "limit": _text("--limit", "N", "Read only the first N requests, such as 1M."),
    "sample": _text("--sample", "SHARE", "Keep a share of the keys, such as 1%, and estimate."),
}
_SWITCHES = ("drop_query", "strict", "lenient")


def reads_traces(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to `command`, and pass those that were given as its `reading`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _FLAGS}
        given = {name: value for name, value in flags.items() if value not in (None, False, [])}
        command(**arguments, reading=given)

    signature = inspect.signature(command, eval_str=True)
    parameters = [own for own in signature.parameters.values() if own.name != "reading"] + [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if name in _SWITCHES else None,
            annotation=annotation,
        )
        for name, annotation in _FLAGS.items()
    ]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
