"""The options of every function and command that reads a trace."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypedDict

from cachebench.support.files import PathLike
from cachebench.support.options import Flag, switch

ColumnChoice = str | int | Sequence[str | int]
Where = str | Sequence[str] | Mapping[str, object]

# Spelled out, so that --help need not import the readers.
FORMAT_NAMES = (
    *("csv", "tsv", "parquet", "jsonl", "lines", "clf", "squid", "w3c", "alb", "s3", "haproxy"),
    *("envoy", "bunny", "zeek", "redis", "memcached", "twitter", "meta", "meta-storage", "msr"),
    *("vscsi", "tencent", "alibaba", "arc", "oraclegeneral", "lcs", "webcachesim", "tencent-photo"),
    *("dnsmasq", "unbound", "unbound-queries", "coredns", "bind", "bazel-remote", "rocksdb", "spc"),
    *("ibm", "int32be", "int32le", "int64be", "int64le"),
)


class KeyOptions(TypedDict, total=False):
    """What-ifs on the key. They also apply to a trace that is already read."""

    drop_params: Annotated[
        str | Sequence[str] | None,
        Flag("NAMES", "Leave these query parameters out of the key: 'utm_*,fbclid'.", list[str]),
    ]
    sort_params: Annotated[bool, switch("Put each key's query parameters in order.")]
    rewrite: Annotated[
        str | Sequence[str] | None,
        Flag("REGEX=>TEXT", "Replace each match in a key: '/+$=>'. May be repeated.", list[str]),
    ]
    page_size: Annotated[
        str | int | None,
        Flag("SIZE", "Cut disk requests into pages, or objects and ranges into slices: 4KiB."),
    ]


class ReadingOptions(KeyOptions, total=False):
    format: Annotated[
        str | None, Flag("NAME", f"{', '.join(FORMAT_NAMES)}. By default it is detected.")
    ]
    pattern: Annotated[
        str | None,
        Flag("REGEX", "Read any other log: named groups such as (?P<key>...) are columns."),
    ]
    log_format: Annotated[
        str | None,
        Flag("TEXT", "The server's own format: nginx's $variables, or Apache's % codes."),
    ]
    config: Annotated[
        PathLike | None, Flag("FILE", "The server's nginx.conf, VCL file or redis.conf.")
    ]
    delimiter: Annotated[
        str | None, Flag("CHAR", "What separates a table's cells, or tab or space.")
    ]
    encoding: Annotated[str | None, Flag("NAME", "The code page of the text, such as cp1251.")]
    key_col: Annotated[
        ColumnChoice | None,
        Flag("COLUMN", "The key's column, by name or number from 1. A,B joins several."),
    ]
    time_col: Annotated[
        ColumnChoice | None, Flag("COLUMN", "The time's column, or none for no clock.")
    ]
    size_col: Annotated[
        ColumnChoice | None, Flag("COLUMN", "The column of sizes in bytes, or none.")
    ]
    op_col: Annotated[
        str | int | None, Flag("COLUMN", "The column of reads, writes and deletes, or none.")
    ]
    ttl_col: Annotated[
        str | int | None, Flag("COLUMN", "The column of times to live in seconds, or none.")
    ]
    cost_col: Annotated[
        str | int | None,
        Flag("COLUMN", "What a miss costs; upstream is the origin's time in a web log."),
    ]
    status_col: Annotated[
        str | int | None, Flag("COLUMN", "The column of logged hits and misses, or none.")
    ]
    keep: Annotated[
        ColumnChoice | None,
        Flag("COLUMNS", "Further columns to keep with each request: A,B, all or none."),
    ]
    time_unit: Annotated[str | None, Flag("UNIT", "What times count: s, ms, us, ns, min, h or d.")]
    time_format: Annotated[
        str | None, Flag("FORMAT", "day-first, month-first, or a format like '%d/%m/%Y %H:%M'.")
    ]
    where: Annotated[
        Where | None,
        Flag("COLUMN=A,B", "Keep only these rows; with != drop them. May be repeated.", list[str]),
    ]
    drop_query: Annotated[bool, switch("Cut each key at its first question mark.")]
    overlap: Annotated[
        str | None,
        Flag("HOW", "Where logs overlap in time: append one to the other, or merge all rows."),
    ]
    strict: Annotated[bool, switch("Make any bad row an error.")]
    lenient: Annotated[bool, switch("Skip bad rows even if they are over 1% of a file.")]
    limit: Annotated[int | str | None, Flag("N", "Read only the first N requests, such as 1M.")]
    sample: Annotated[
        float | str | None, Flag("SHARE", "Keep a share of the keys, such as 1%, and estimate.")
    ]
