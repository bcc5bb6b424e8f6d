"""Parquet, the one format that keeps all of a trace.

The metadata key `cachebench.trace` holds `{"version": 1, "origin": seconds}`, and `time` counts
seconds since that origin. A sampled trace adds `"sample": {"rate", "requests"}` to the metadata,
and the column `position`. Version 2 adds the columns of `writers.events`, and rows that are no
requests. Version 3 adds `"attributes"`, which names the column of each. A trace is written in the
lowest version that holds it.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

from cachebench.io.writers.events import attribute_columns, has_events
from cachebench.support.deferred import pl
from cachebench.trace import Trace

FORMAT_VERSION = 3
METADATA_KEY = "cachebench.trace"

_ROW_GROUP = 2**19


def write(chunks: Iterator[pl.DataFrame], path: Path, trace: Trace | None = None) -> None:
    header = {"version": 1, "origin": 0} if trace is None else _header(trace)
    sink(chunks, path, {METADATA_KEY: json.dumps(header)})


def sink(chunks: Iterator[pl.DataFrame], path: Path, metadata: dict[str, str]) -> None:
    from polars.io.plugins import register_io_source

    first = next(chunks)
    failures: list[BaseException] = []

    def source(*_pushed_down: object) -> Iterator[pl.DataFrame]:
        try:
            yield from chain([first], chunks)
        except BaseException as error:  # Polars would turn it into an error of its own.
            failures.append(error)

    frame = register_io_source(source, schema=first.schema)
    # On another thread, since Python handles signals only while its main thread is free.
    with path.open("wb") as file, ThreadPoolExecutor(1) as worker:
        try:
            worker.submit(
                frame.sink_parquet, file, row_group_size=_ROW_GROUP, metadata=metadata
            ).result()
        except pl.exceptions.ComputeError as error:  # How it reports a full disk.
            raise OSError(str(error)) from error
    if failures:
        raise failures[0]


def _header(trace: Trace) -> dict[str, Any]:
    version = 2 if has_events(trace) else 1
    header: dict[str, Any] = {"version": version, "origin": int(trace.origin)}
    if attributes := attribute_columns(trace):
        header |= {"version": FORMAT_VERSION, "attributes": attributes}
    if operations := trace.source.logged_operations:
        header["operations"] = [operation.name.lower() for operation in operations]
    if trace.sample is not None:
        stated = vars(trace.sample).items()
        header["sample"] = {n: v for n, v in stated if n != "position" and v is not None}
    return header
