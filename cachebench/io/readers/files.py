"""Reads one or more files as one trace."""

import math
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from cachebench.io.readers.building.builder import TraceBuilder
from cachebench.io.readers.bytes.decoding import Decoder
from cachebench.io.readers.bytes.streams import name_of, open_stream, size_of
from cachebench.io.readers.fields.aliases import with_aliases
from cachebench.io.readers.fields.roles import choose_roles, read_roles
from cachebench.io.readers.fields.servers import with_known_names
from cachebench.io.readers.fields.variables import with_variables
from cachebench.io.readers.formats import open_table
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import RowBatch, Table
from cachebench.support import progress
from cachebench.support.errors import InputError
from cachebench.trace import Trace


def read_files(paths: Sequence[str], options: Options) -> Trace:
    options = replace(options, has_several_files=len(paths) > 1)
    builder, decoder = TraceBuilder(options), Decoder(options.encoding)
    sizes = _sizes(paths)
    total = None if None in sizes.values() else sum(filter(None, sizes.values()))
    if total and len(paths) > 1:
        paths = sorted(paths, key=lambda path: _start_time(path, options))
    done = 0
    with progress.task(f"Reading {Path(name_of(paths[0])).name}", total) as update:
        for path in paths:
            if not builder.is_full:
                table = _read_file(
                    path, options, builder, decoder, _Gauge(update, done, sizes[path], total)
                )
            done += sizes[path] or 0
        trace = builder.finish(map(name_of, paths), decoder.warnings)
    return table.complete(trace) if table and table.complete and len(paths) == 1 else trace


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Put the name of the input before the message of any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


class _Gauge:
    """Turns progress within a file into progress over all files."""

    def __init__(
        self, update: progress.Update, before: int, size: int | None, total: int | None
    ) -> None:
        self._update, self._before, self.size, self._total = update, before, size, total

    def reach(self, bytes_read: float) -> float | None:
        self._update(self._before + bytes_read)
        return min((self._before + bytes_read) / self._total, 1) if self._total else None


def _read_file(
    path: str, options: Options, builder: TraceBuilder, decoder: Decoder, gauge: _Gauge
) -> Table | None:
    with blamed_on(name_of(path)), open_stream(path, decoder) as stream:
        opened = open_table(stream, options)
        if opened is None:
            return None
        table = with_variables(with_aliases(with_known_names(opened)), options.wanted)

        def advance(rows: RowBatch) -> float | None:
            if table.rows and gauge.size:
                return gauge.reach(gauge.size * int(rows.line[-1]) / table.rows)
            return gauge.reach(stream.bytes_read)

        roles = choose_roles(table, options)
        batches = read_roles(table, roles)
        # Reading ahead could wait on a pipe for ever, or meet a fault beyond the limit.
        if gauge.size and not options.limit:
            batches = _read_ahead(batches)
        with closing(batches):
            builder.add(stream.name, table, roles, batches, advance)
        return table


def _read_ahead(batches: Iterator[RowBatch]) -> Generator[RowBatch, None, None]:
    """Cut up the next batch on another core, while the keys of this one are numbered."""
    with ThreadPoolExecutor(1) as worker:
        coming = [worker.submit(next, batches, None) for _ in range(2)]
        while (rows := coming.pop(0).result()) is not None:
            coming.append(worker.submit(next, batches, None))
            yield rows


def _sizes(paths: Sequence[str]) -> dict[str, int | None]:
    sizes, seen = {}, set()
    for path in paths:
        with blamed_on(name_of(path)):
            sizes[path] = size_of(path)
            identity = path if sizes[path] is None else Path(path).resolve()
            if identity in seen:
                raise InputError("named twice, so each request would count twice. Name it once.")
            seen.add(identity)
    return sizes


def _start_time(path: str, options: Options) -> float:
    """When a file begins. Rotated logs are read oldest first, whatever order they were named in."""
    options = replace(options, limit=1, sample=None, lenient=True, strict=False)
    probe = TraceBuilder(options)
    _read_file(
        path, options, probe, Decoder(options.encoding), _Gauge(lambda _: None, 0, None, None)
    )
    return probe.clock.first_kept() if probe.events and probe.clock.unit else math.inf
