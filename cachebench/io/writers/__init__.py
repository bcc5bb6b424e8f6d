"""Trace -> file. One module a format; the extension chooses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from cachebench.io.writers import delimited, oracle_general, parquet
from cachebench.io.writers.compression import COMPRESSORS, open_compressed
from cachebench.io.writers.events import event_rows
from cachebench.support import progress
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError
from cachebench.support.files import PathLike, check_output, written_whole
from cachebench.trace import Trace

TABLE_SUFFIXES = (
    ".parquet",
    *(table + packing for table in delimited.SEPARATORS for packing in ("", *COMPRESSORS)),
)
TRACE_SUFFIXES = (*TABLE_SUFFIXES, *oracle_general.SUFFIXES)

_CHUNK_REQUESTS = 2**19
_LOSSES = {
    "operation": "operations",
    "ttl": "times to live",
    "cost": "costs",
    "status": "cache statuses",
    "depth": "chains",
}


def write_trace(trace: Trace, path: PathLike) -> tuple[str, ...]:
    """Write `trace` as Parquet, CSV, TSV or oracleGeneral, whole or not at all.

    Return a sentence for each thing that the format could not keep. Parquet keeps all events.
    """
    check_output(path, TRACE_SUFFIXES, trace.source.files)
    suffix = _format_suffix(path)
    with written_whole(path) as scratch:
        if suffix == ".parquet":
            chunks = _chunks(trace, path, with_position=True)
            parquet.write(chunks, scratch, trace)
            return _lost_survey(trace)
        with open_compressed(scratch) as file:
            if suffix in delimited.SEPARATORS:
                delimited.write(_chunks(trace, path), file, suffix, trace.origin)
                return (*_lost_sample(trace), *_lost_survey(trace))
            return (*oracle_general.write(trace, file), *_lost_events(trace), *_lost_sample(trace))


def write_requests(frames: Iterable[pl.DataFrame], path: PathLike) -> None:
    """Stream `frames` to Parquet, CSV or TSV, whole or not at all, holding only a few at a time.

    Each has the columns `time` (seconds; absent without a clock), `key`, and `size` if known.
    """
    check_output(path, TABLE_SUFFIXES)
    rest = iter(frames)
    if (first := next(rest, None)) is None:
        raise InputError(f"{path}: there are no requests to write.")
    chunks = (frame.with_columns(pl.col("key").cast(pl.String)) for frame in chain([first], rest))
    with written_whole(path) as scratch:
        if (suffix := _format_suffix(path)) == ".parquet":
            parquet.write(chunks, scratch)
        else:
            with open_compressed(scratch) as file:
                delimited.write(chunks, file, suffix)


def _format_suffix(path: PathLike) -> str:
    """The extension that names the format, under any that names the compression."""
    *_, inner, outer = f".{Path(path).name.lower()}".split(".")
    return f".{inner if f'.{outer}' in COMPRESSORS else outer}"


def _chunks(trace: Trace, path: PathLike, *, with_position: bool = False) -> Iterator[pl.DataFrame]:
    with progress.task(f"Writing {Path(path).name}", trace.requests) as update:
        for number, frame in enumerate(event_rows(trace, _CHUNK_REQUESTS, with_position)):
            yield frame
            update(number * _CHUNK_REQUESTS)


def _lost_events(trace: Trace) -> tuple[str, ...]:
    """HTTP codes go unmentioned: a replay of a plain cache never looks at them."""
    lost = [_LOSSES[name] for name in trace.details.columns() if name in _LOSSES]
    lost += ["writes and deletes"] * (trace.changes is not None)
    lost += ["further columns"] * bool(trace.details.attributes)
    if not lost:
        return ()
    return (f"oracleGeneral has no place for the log's {', '.join(lost)}. Parquet keeps them.",)


def _lost_survey(trace: Trace) -> tuple[str, ...]:
    lost = "the server's settings, counters and keys stay in the recording. Give that one to tune."
    return (lost,) * (trace.source.recording is not None)


def _lost_sample(trace: Trace) -> tuple[str, ...]:
    if trace.sample is None:
        return ()
    share = f"{trace.sample.rate * 100:.3g}%"
    return (
        f"The file holds {share} of the keys but cannot say so: it will replay as a whole trace, "
        f"with no correction for hot keys. Multiply capacities in items or bytes by {share}, or "
        "write .parquet, which remembers the sample.",
    )
