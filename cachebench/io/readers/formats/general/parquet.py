"""Parquet, from any writer. What `cachebench convert` adds is described in `writers.parquet`."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.key_value.recording import table_of_recording
from cachebench.io.readers.formats.key_value.redis import ATTRIBUTES
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.frames import table_of_frame
from cachebench.io.readers.rows.table import Names, RowBatch, Table
from cachebench.io.writers import recording
from cachebench.io.writers.events import COLUMNS
from cachebench.io.writers.parquet import FORMAT_VERSION, METADATA_KEY
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.trace import Sample
from cachebench.trace.events import Operation


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.head.startswith(b"PAR1") and not stream.head[4:5].isalnum()


def open_table(stream: ByteStream, options: Options) -> Table:
    with _as_input_errors():
        path = _seekable(stream)
        with path.open("rb") as file:
            stated = pl.read_parquet_metadata(file)
        frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        table = table_of_frame("parquet", frame)
        if METADATA_KEY in stated:
            table = _as_converted(table, frame, stated[METADATA_KEY])
        elif recording.METADATA_KEY in stated:
            table = table_of_recording(frame, stated[recording.METADATA_KEY], options)

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        with _as_input_errors():
            yield from table.read(wanted, key)

    def peek(name: str) -> Sequence[str]:
        with _as_input_errors():
            return table.peek(name) if table.peek else ()

    return replace(table, read=read, peek=peek)


def _seekable(stream: ByteStream) -> Path:
    """Parquet is read from its end, so a pipe or an archive is first copied to disk."""
    if stream.path and not stream.is_compressed:
        return stream.path
    copy = Path(stream.resources.enter_context(tempfile.TemporaryDirectory())) / "trace.parquet"
    with copy.open("wb") as file:
        file.writelines(stream.chunks)
    return copy


def _as_converted(table: Table, frame: pl.LazyFrame, metadata: str) -> Table:
    try:
        stated = json.loads(metadata)
        if stated["version"] > FORMAT_VERSION:
            raise InputError(
                f"a newer cachebench wrote this trace (format {stated['version']}; this one reads "
                f"up to {FORMAT_VERSION}). Upgrade cachebench."
            )
        operations = tuple(Operation[str(name).upper()] for name in stated.get("operations", ()))
        attributes = {
            str(n): c for n, c in dict(stated.get("attributes", {})).items() if c in table.names
        }
        epoch = int(np.int64(stated["origin"]))
        sample = _sample(frame, **stated["sample"]) if "sample" in stated else None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(
            f"its {METADATA_KEY} metadata is damaged. Convert the log again."
        ) from error
    time = ("time",) if "time" in table.names else ()
    fields = {role: name for role, name in COLUMNS.items() if name in table.names}
    return replace(
        table,
        key=("key",) if attributes else None,  # So that no attribute is taken for a role.
        size=("size",) * ("size" in table.names) if attributes else None,
        attributes=attributes,
        always_kept=ATTRIBUTES if set(ATTRIBUTES) <= set(attributes) else (),
        bookkeeping=("position", *fields.values()),
        time=time,
        fields=fields,
        logged_operations=operations,
        time_unit="s",
        epoch=epoch,
        sample=sample,
    )


def _sample(
    frame: pl.LazyFrame,
    rate: float,
    requests: int,
    logged_bytes: float = 0,
    kept_bytes: float = 0,
    **_later_fields: object,
) -> Sample:
    position = frame.select(pl.col("position").cast(pl.Int64).drop_nulls()).collect().to_series()
    if not (0 < rate <= 1 and (np.diff(position, prepend=-1, append=requests) > 0).all()):
        raise ValueError("the sample does not fit its log")
    sums = (float(logged_bytes), float(kept_bytes)) if logged_bytes > 0 else ()
    return Sample(rate, int(requests), position.to_numpy(), *sums)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"the Parquet data is cut off or damaged ({cause}). Copy it again."
        ) from error
