"""Where a sweep keeps its results, so that none is lost and none is out of date."""

import shutil
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from cachebench.analysis.sweep.journal import Journal
from cachebench.analysis.sweep.results_file import Results, read_results, write_results
from cachebench.analysis.sweep.study import Finished, Stamps
from cachebench.support import progress
from cachebench.support.files import written_whole
from cachebench.support.units import format_count

_REST_PER_WRITE = 20  # So rewriting the results file takes a twentieth of the time at most.


class Store:
    """A results file and its journal.

    The file holds the results of one set of options. It does not change until this sweep has a
    result for it, and is copied aside before any of its rows is dropped.
    """

    def __init__(self, path: Path, journal: Journal) -> None:
        self._path, self._journal = path, journal
        self._results = read_results(path)
        self._unwritten, self._next_write = False, 0.0
        for trace in journal.traces(self._results.options):
            self._results.traces[trace.name], self._unwritten = trace, True
        self.flush()
        journal.clear()
        self._options: dict[str, Any] = {}
        self._stamps: Stamps = {}
        self._outdated: set[str] = set()
        self._warnings: list[str] = []

    def resume(self, options: dict[str, Any], stamps: Stamps) -> list[Finished]:
        """Begin a sweep of the traces in `stamps`. Return those whose stored results still hold."""
        self._options, self._stamps = options, stamps
        self._next_write = 0.0  # The journal counts only once the file has these options.
        stored = self._results.traces
        self._outdated = {
            name
            for name, trace in stored.items()
            if self._results.options != options or stamps.get(name) not in (None, trace.stamp)
        }
        return [stored[name] for name in stored.keys() - self._outdated if stamps.get(name)]

    def add(self, trace: Finished) -> None:
        self._drop_outdated()
        self._results = Results(self._options, self._results.traces)
        self._results.traces[trace.name], self._unwritten = trace, True
        if time.monotonic() >= self._next_write:
            self.flush()
        else:
            self._journal.add(trace, self._options)

    def finish(self) -> list[str]:
        """Drop what is out of date. Return warnings of that, and of rows not of this sweep."""
        if self._outdated < self._results.traces.keys():
            self._drop_outdated()
        stored = self._results.traces
        if others := [name for name in stored if not self._stamps.get(name)]:
            self._warnings.append(
                f"{self._path} also keeps the rows of {format_count(len(others), 'trace')} from an "
                f"earlier sweep, such as {others[0]}. They are not in this summary."
            )
        return self._warnings

    def flush(self) -> None:
        if not self._unwritten:
            return
        start = time.monotonic()
        in_order = dict(sorted(self._results.traces.items()))
        write_results(Results(self._results.options, in_order), self._path)
        self._journal.clear()
        self._unwritten = False
        self._next_write = start + (time.monotonic() - start) * _REST_PER_WRITE

    def _drop_outdated(self) -> None:
        if not self._outdated:
            return
        copies = (Path(f"{self._path}.{number}") for number in count(1))
        copy = next(copy for copy in copies if not copy.exists())
        with written_whole(copy) as scratch:
            shutil.copyfile(self._path, scratch)
        self._warnings.append(f"{self._what_changed()}. The earlier results are kept in {copy}.")
        for name in self._outdated:
            del self._results.traces[name]
        self._outdated, self._unwritten = set(), True

    def _what_changed(self) -> str:
        before = self._results.options or {}
        if changed := [key for key, value in self._options.items() if before.get(key) != value]:
            return f"{self._path} was made with other settings ({', '.join(changed)})"
        traces = format_count(len(self._outdated), "trace")
        return f"{traces} changed since {self._path} was written, such as {min(self._outdated)}"


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    with closing(Journal(path)) as journal:
        store = Store(path, journal)
        try:
            yield store
        except KeyboardInterrupt:
            progress.notice("Stopped. Finished traces are saved: run the same command to resume.")
            raise
        finally:
            store.flush()
