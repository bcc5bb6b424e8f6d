"""What `cachebench record` writes. `writers.recording` describes it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cachebench.io.readers.formats.key_value.memcached_deletes import with_deletes
from cachebench.io.readers.formats.key_value.redis import ATTRIBUTES, senders
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.frames import table_of_frame
from cachebench.io.readers.rows.table import Derived, Table
from cachebench.io.writers.recording import (
    EVENT_COLUMNS,
    FORMAT_VERSION,
    METADATA_KEY,
    REDIS_COLUMNS,
    SURVEY_COLUMNS,
)
from cachebench.support.arrays import Integers
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.trace import Trace
from cachebench.trace.events import Operation
from cachebench.trace.recording import Counters, Recording

SERVERS = ("redis", "valkey", "memcached")


def table_of_recording(frame: pl.LazyFrame, metadata: str, options: Options) -> Table:
    header = _checked(metadata)
    is_memcached = header["server"] == "memcached"
    unused = REDIS_COLUMNS if is_memcached else ("status",)
    events = frame.filter(pl.col("survey").is_null())
    events = events.select(name for name in EVENT_COLUMNS if name not in unused)
    surveys = frame.filter(pl.col("survey").is_not_null()).select("survey", *SURVEY_COLUMNS)
    surveyed = surveys.collect()
    lengths = frame.select("key", "length").drop_nulls().unique("key").collect()
    alone = "it is read as a plain log, since only a recording that is read alone has its survey."

    def complete(trace: Trace) -> Trace:
        if options.key_col or options.time_col or options.drop_query:
            return trace
        if is_memcached and any(header["changes"].get(f"delete_{n}") for n in ("hits", "misses")):
            trace = with_deletes(trace)
        if trace.size is None and trace.changes is not None:
            others = np.ones(len(trace.changes.other_keys), np.int64)
            changes = replace(trace.changes, other_sizes=others)
            trace = replace(trace, size=np.ones(trace.items, np.int64), changes=changes)
        recording = _recording(surveyed, lengths, header, trace, options)
        source = replace(trace.source, recording=recording)
        sizes = trace.size if is_memcached else _with_surveyed_sizes(trace, surveyed)
        return replace(trace, size=sizes, source=source)

    return replace(
        table_of_frame("recording", events),
        derived={} if is_memcached else {"sender": Derived(("client", "command"), senders)},
        key=("key",),
        time=("time",),
        size=("size",),
        fields={"operation": "op", "ttl": "ttl"} | ({"status": "status"} if is_memcached else {}),
        always_kept=() if is_memcached else ATTRIBUTES,
        caseless=() if is_memcached else ("command",),
        time_unit="s",
        epoch=header["origin"],
        warnings=(*header["warnings"], *[alone] * options.has_several_files),
        complete=complete,
    )


def recorded_settings(source: object) -> tuple[str, str, Mapping[str, str]] | None:
    """The server, its version and its settings, if `source` is one recording or a trace of one."""
    if isinstance(source, Trace):
        recording = source.source.recording
        return (recording.server, recording.version, recording.settings) if recording else None
    path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".parquet":
        # Whatever is wrong with the file, the reader will say.
        with suppress(OSError, ValueError, KeyError, InputError, pl.exceptions.PolarsError):
            if Path(path).is_file():
                with Path(path).open("rb") as file:
                    header = _checked(pl.read_parquet_metadata(file)[METADATA_KEY])
                return header["server"], header["server_version"], header["settings"]
    return None


def _with_surveyed_sizes(trace: Trace, surveyed: pl.DataFrame) -> Integers:
    """An item that no command wrote takes the survey's size, which includes the server's own."""
    sizes = surveyed.group_by("key").agg(pl.col("size").max())
    joined = trace.keys.to_frame("key").join(sizes, "key", "left", maintain_order="left")
    logged = np.ones(trace.items, np.int64) if trace.size is None else trace.size
    is_unknown = logged == 1
    if (changes := trace.changes) is not None:
        written = changes.item[changes.operation == Operation.WRITE]
        is_unknown[written[written < trace.items]] = False
    return np.where(is_unknown, joined["size"].fill_null(1).to_numpy(), logged)


def _checked(metadata: str) -> dict[str, Any]:
    try:
        stated = json.loads(metadata)
        if stated["version"] > FORMAT_VERSION:
            raise InputError(
                f"a newer cachebench wrote this recording (format {stated['version']}; this one "
                f"reads up to {FORMAT_VERSION}). Upgrade cachebench."
            )
        return {
            "server": SERVERS[SERVERS.index(stated["server"])],
            "server_version": str(stated["server_version"]),
            "origin": int(np.int64(stated["origin"])),
            "settings": {str(name): str(value) for name, value in stated["settings"].items()},
            "statistics": {str(n): float(value) for n, value in stated["statistics"].items()},
            "changes": {str(n): float(value) for n, value in stated["changes"].items()},
            "counters": np.array(stated["counters"], np.float64).reshape(-1, 3),
            "is_surveyed": bool(stated["is_surveyed"]),
            "warnings": tuple(map(str, stated["warnings"])),
        }
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"its {METADATA_KEY} metadata is damaged. Record again.") from error


def _recording(
    surveyed: pl.DataFrame,
    lengths: pl.DataFrame,
    header: dict[str, Any],
    trace: Trace,
    options: Options,
) -> Recording:
    shift = header["origin"] - trace.origin
    surveyed = surveyed.with_columns(pl.col("time") + shift)
    before, after = (
        surveyed.filter(survey=name).unique("key", keep="last", maintain_order=True)
        for name in ("before", "after")
    )
    time, hits, misses = header["counters"].T
    counts_these = len(time) > 1 and not options.where
    return Recording(
        server=header["server"],
        version=header["server_version"],
        settings=header["settings"],
        statistics=header["statistics"],
        changes=header["changes"],
        counters=Counters(time + shift, hits, misses) if counts_these else None,
        is_surveyed=header["is_surveyed"],
        before=before,
        after=after,
        name_lengths=lengths if len(lengths) else None,
        item=trace.item,
        keys=trace.keys,
    )
