"""Reads one or more files as one trace."""

import math
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from cachebench.io.readers.building.builder import Stage, TraceBuilder
from cachebench.io.readers.building.joins import YEAR_1973
from cachebench.io.readers.building.sampling import is_sampled
from cachebench.io.readers.building.skipped_rows import Part
from cachebench.io.readers.bytes.decoding import Decoder
from cachebench.io.readers.bytes.streams import name_of, open_stream, size_of
from cachebench.io.readers.fields.aliases import with_aliases
from cachebench.io.readers.fields.columns import find_column
from cachebench.io.readers.fields.late import awaited_columns, widen_roles
from cachebench.io.readers.fields.roles import choose_roles, read_roles
from cachebench.io.readers.fields.servers import with_known_names
from cachebench.io.readers.fields.variables import with_variables
from cachebench.io.readers.formats import open_table
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.readers.small_files import MANY_FILES, JoinedFiles, join_files
from cachebench.support import progress
from cachebench.support.errors import InputError
from cachebench.trace import Trace


def read_files(paths: Sequence[str], options: Options) -> Trace:
    options = replace(options, has_several_files=len(paths) > 1)
    sizes = _sizes(paths)
    are_regular = None not in sizes.values()
    if are_regular and len(paths) >= MANY_FILES and not (options.limit or options.encoding):
        with suppress(InputError):  # Read one by one, the file at fault gets the blame.
            return _read_all(join_files(paths, options), sizes, options)
    if are_regular and len(paths) > 1:
        paths = sorted(paths, key=lambda path: _start_time(path, options))
    inputs = [JoinedFiles([Part(path)]) for path in paths]
    return _read_all(inputs, {path: sizes[path] for path in paths}, options)


def _read_all(
    inputs: Iterable[JoinedFiles], sizes: Mapping[str, int | None], options: Options
) -> Trace:
    builder, decoder = TraceBuilder(options), Decoder(options.encoding)
    total = None if None in sizes.values() else sum(filter(None, sizes.values()))
    names, done, table = [name_of(path) for path in sizes], 0, None
    with progress.task(f"Reading {Path(names[0]).name}", total) as update:
        for files in inputs:
            size = sum(sizes[part.name] or 0 for part in files.parts)
            if not builder.is_full:
                table = _read(files, options, builder, decoder, _Gauge(update, done, size, total))
            done += size
        trace = builder.finish(names, decoder.warnings)
    if not (table and table.complete and len(names) == 1):
        return trace
    return _with_sampled_survey(table.complete(trace), options.sample)


def _with_sampled_survey(trace: Trace, rate: float | None) -> Trace:
    if not rate or (recording := trace.source.recording) is None or recording.before.is_empty():
        return trace
    before = recording.before.filter(is_sampled(Cells.of_text(recording.before["key"]), rate))
    return replace(trace, source=replace(trace.source, recording=replace(recording, before=before)))


def with_known_columns(table: Table, options: Options) -> Table:
    """`table` with the roles and the further columns that its names imply."""
    return with_variables(with_aliases(with_known_names(table)), options.wanted)


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Put the name of the input before the message of any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


class _Gauge:
    """Turns progress within a file into progress over all files."""

    def __init__(self, update: progress.Update, before: int, size: int, total: int | None) -> None:
        self._update, self._before, self.size, self._total = update, before, size, total

    def reach(self, bytes_read: float) -> float | None:
        self._update(self._before + bytes_read)
        return min((self._before + bytes_read) / self._total, 1) if self._total else None


def _read(
    files: JoinedFiles, options: Options, builder: TraceBuilder, decoder: Decoder, gauge: _Gauge
) -> Table | None:
    path, is_joined = files.parts[0].name, len(files.parts) > 1
    with (
        blamed_on(name_of(path)),
        nullcontext(files.open(decoder)) if is_joined else open_stream(path, decoder) as stream,
    ):
        table = open_table(stream, options)
        if table is None:
            return None

        def advance(rows: RowBatch) -> float | None:
            if count := table.rows or files.lines:
                return gauge.reach(gauge.size * int(rows.line[-1]) / count)
            return gauge.reach(stream.bytes_read)

        # Reading ahead could wait on a pipe for ever, or meet a fault beyond the limit.
        with closing(_stages(table, options, bool(gauge.size and not options.limit))) as stages:
            builder.add(files.parts if is_joined else [Part(stream.name)], stages, advance)
        return table


def _stages(opened: Table, options: Options, reads_ahead: bool) -> Generator[Stage, None, None]:
    """The rows of a table, and again those from each place at which it gains columns."""
    earlier = None
    while True:
        known = with_known_columns(opened, options)
        awaited = awaited_columns(known, options)
        table = replace(known, names=(*known.names, *awaited))
        table, roles = (
            widen_roles(*earlier, table, options)
            if earlier
            else (table, choose_roles(table, options))
        )
        batches = read_roles(table, roles)
        with closing(_read_ahead(batches) if reads_ahead else batches) as batches:
            yield table, roles, batches
        if opened.widened is None or (wider := opened.widened()) is None:
            break
        opened, earlier = wider, (table, roles)
    for name, flag in awaited.items():
        find_column(known, name, flag)


def _read_ahead(batches: Iterator[RowBatch]) -> Generator[RowBatch, None, None]:
    """Cut up the next batch on another core, while the keys of this one are numbered."""
    with ThreadPoolExecutor(1) as worker:
        coming = [worker.submit(next, batches, None) for _ in range(2)]
        while (rows := coming.pop(0).result()) is not None:
            coming.append(worker.submit(next, batches, None))
            yield rows


def _sizes(paths: Sequence[str]) -> dict[str, int | None]:
    sizes, seen = {}, set()
    resolved = cache(os.path.realpath)  # Many files share a folder.
    for path in paths:
        with blamed_on(name_of(path)):
            sizes[path] = size_of(path)
            folder, name = os.path.split(path)
            if sizes[path] is not None and Path(path).is_symlink():
                folder, name = os.path.split(resolved(path))
            identity = resolved(folder), name
            if identity in seen:
                raise InputError("named twice, so each request would count twice. Name it once.")
            seen.add(identity)
    return sizes


def _start_time(path: str, options: Options) -> float:
    """When a file begins. Rotated logs are read oldest first, whatever order they were named in."""
    options = replace(options, limit=1, sample=None, lenient=True, strict=False)
    probe = TraceBuilder(options)
    gauge = _Gauge(lambda _: None, 0, 0, None)
    _read(JoinedFiles([Part(path)]), options, probe, Decoder(options.encoding), gauge)
    start = probe.clock.first_kept() if probe.events and probe.clock.unit else math.inf
    return 0 if options.overlap == "append" and start < YEAR_1973 else start
