"""The results file: a Parquet table, with what is needed to resume in its metadata.

Under the key `cachebench.sweep` is the JSON object `{"version": 3, "options", "traces"}`. Each of
`traces` is `{"name", "stamp", "rows", "notes"}`, and owns the next `rows` rows of the table.
Versions 1 and 2 hold the capacities, the policies and the program among the options.
"""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from cachebench.analysis.sweep.study import Finished
from cachebench.support.errors import OutputError
from cachebench.support.files import written_whole

FORMAT_VERSION = 3
_METADATA_KEY = "cachebench.sweep"


@dataclass(frozen=True)
class Results:
    """Traces by name, all replayed with the same options."""

    options: dict[str, Any] | None = None
    traces: dict[str, Finished] = field(default_factory=dict)


def one_table(traces: Iterable[Finished]) -> pl.DataFrame:
    return pl.concat((trace.rows for trace in traces), how="diagonal_relaxed", rechunk=True)


def write_results(results: Results, path: Path) -> None:
    traces = results.traces.values()
    header = {
        "version": FORMAT_VERSION,
        "options": results.options,
        "traces": [
            {"name": one.name, "stamp": one.stamp, "rows": one.rows.height, "notes": one.notes}
            for one in traces
        ],
    }
    with written_whole(path) as scratch, scratch.open("wb") as file:
        try:
            one_table(traces).write_parquet(file, metadata={_METADATA_KEY: json.dumps(header)})
        except pl.exceptions.ComputeError as error:  # How it reports a full disk.
            raise OSError(str(error)) from error
        file.flush()
        os.fsync(file.fileno())  # The journal is about to be emptied.


def read_results(path: Path) -> Results:
    """What `path` holds. Any file but a sweep's results is refused, so that none is overwritten."""
    if not path.exists():
        return Results()
    try:
        with path.open("rb") as file:
            header = json.loads(pl.read_parquet_metadata(file)[_METADATA_KEY])
            if header["version"] > FORMAT_VERSION:
                raise OutputError(
                    f"{path} was written by a newer cachebench. Upgrade, or choose another name."
                )
            file.seek(0)
            table = pl.read_parquet(file)
        traces, start = {}, 0
        for one in header["traces"]:
            rows = table.slice(start, one["rows"])
            traces[one["name"]] = Finished(one["name"], rows, one["notes"], one["stamp"])
            start += one["rows"]
        if start != table.height:
            raise ValueError("rows were added or removed")
        return Results(header["options"], traces)
    except OSError as error:
        raise OutputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    except (KeyError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise OutputError(
            f"{path} exists, and is not the intact results of a sweep. It was left as it is: "
            "choose another name, or remove it."
        ) from error
