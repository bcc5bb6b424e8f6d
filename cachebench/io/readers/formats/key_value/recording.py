"""What `cachebench record` writes. `writers.recording` describes it."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from cachebench.io.readers.building.sampling import is_sampled
from cachebench.io.readers.formats.key_value.redis import ATTRIBUTES
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.frames import table_of_frame
from cachebench.io.readers.rows.table import Table
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.writers.recording import (
    EVENT_COLUMNS,
    FORMAT_VERSION,
    METADATA_KEY,
    SURVEY_COLUMNS,
)
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.trace import Trace
from cachebench.trace.recording import Counters, Recording

SERVERS = ("redis", "valkey", "memcached")


def table_of_recording(frame: pl.LazyFrame, metadata: str, options: Options) -> Table:
    header = _checked(metadata)
    is_memcached = header["server"] == "memcached"
    unused = ATTRIBUTES if is_memcached else ("status",)
    events = frame.filter(pl.col("survey").is_null())
    events = events.select(name for name in EVENT_COLUMNS if name not in unused)
    surveys = frame.filter(pl.col("survey").is_not_null()).select("survey", *SURVEY_COLUMNS)
    surveyed = surveys.collect()
    lengths = frame.select("key", "length").drop_nulls().unique("key").collect()
    alone = "it is read as a plain log, since only a recording that is read alone has its survey."

    def complete(trace: Trace) -> Trace:
        if options.key_col or options.time_col or options.drop_query:
            return trace
        recording = _recording(surveyed, lengths, header, trace, options)
        return replace(trace, source=replace(trace.source, recording=recording))

    return replace(
        table_of_frame("recording", events),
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
    sampled = np.ones(len(before), np.bool_)
    if options.sample and len(before):
        sampled = is_sampled(Cells.of_text(before["key"]), options.sample)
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
        before=before.with_columns(is_sampled=sampled),
        after=after,
        name_lengths=lengths if len(lengths) else None,
        item=trace.item,
        keys=trace.keys,
    )
