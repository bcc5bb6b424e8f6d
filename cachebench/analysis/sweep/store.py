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
from cachebench.analysis.sweep.study import Cell, Finished, Study
from cachebench.support import progress
from cachebench.support.files import written_whole
from cachebench.support.units import format_count
from cachebench.support.workers import Stamps

_REST_PER_WRITE = 20  # So rewriting the results file takes a twentieth of the time at most.


class Store:
    """A results file and its journal.

    The file holds rows of any cells, under one set of options. It does not change until this
    sweep has a result for it, and is copied aside before any of its rows is dropped.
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
        self._cells: list[Cell] = []
        self._valid: dict[str, Finished] = {}
        self._changes: list[str] = []
        self._warnings: list[str] = []

    def resume(self, study: Study, shared: Stamps, stamps: Stamps) -> dict[str, Finished]:
        """Begin a sweep of the traces in `stamps`. Return their stored rows that still hold.

        `shared` are the stamps of the study's own files.
        """
        self._options, self._stamps, self._cells = study.settings(shared), stamps, study.cells
        self._next_write = 0.0  # The journal counts only once the file has these options.
        before, stored = self._results.options or {}, self._results.traces
        if stored and (changed := _changed_settings(before, self._options)):
            self._changes = [f"{self._path} was made with other settings ({', '.join(changed)})"]
            return {}
        named = [trace for trace in stored.values() if stamps.get(trace.name)]
        older = {trace.name for trace in named if not trace.is_of_this_version}
        rewritten = {trace.name for trace in named if trace.stamp != stamps[trace.name]} - older
        self._valid = {n: trace for n, trace in stored.items() if n not in older | rewritten}
        if older:
            traces = format_count(len(older), "trace")
            self._changes.append(f"another version of cachebench made the rows of {traces}")
        if rewritten:
            self._changes.append(
                f"{format_count(len(rewritten), 'trace')} changed since {self._path} was written, "
                f"such as {min(rewritten)}"
            )
        for policy, file in study.policy_files.items():
            self._forget_edited(policy, file, shared[file])
        return {name: trace for name, trace in self._valid.items() if stamps.get(name)}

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
        if self._valid:
            self._drop_outdated()
        stored = self._results.traces
        if others := [name for name in stored if not self._stamps.get(name)]:
            self._warnings.append(
                f"{self._path} also keeps the rows of {format_count(len(others), 'trace')} from an "
                f"earlier sweep, such as {others[0]}. They are not in this summary."
            )
        named = (trace for name, trace in stored.items() if self._stamps.get(name))
        if cells := {cell for trace in named for cell in trace.cells}.difference(self._cells):
            capacity, policy = min(cells)
            self._warnings.append(
                f"{self._path} also keeps rows of other policies or capacities from an earlier "
                f"sweep, such as {policy} at {capacity}. They are not in this summary."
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

    def _forget_edited(self, policy: str, file: str, stamp: str | None) -> None:
        """Leave out of the valid rows those that an earlier state of a policy's file gave."""
        for name, trace in self._valid.items():
            if self._stamps.get(name) and trace.notes["policy_files"].get(policy, stamp) != stamp:
                self._valid[name] = trace.only([c for c in trace.cells if c[1] != policy])
                if self._valid[name].rows.height < trace.rows.height:
                    self._changes.append(f"{file} changed since {self._path} was written")

    def _drop_outdated(self) -> None:
        if not self._changes:
            return
        copies = (Path(f"{self._path}.{number}") for number in count(1))
        copy = next(copy for copy in copies if not copy.exists())
        with written_whole(copy) as scratch:
            shutil.copyfile(self._path, scratch)
        changes = "; ".join(dict.fromkeys(self._changes))
        self._warnings.append(f"{changes}. The earlier results are kept in {copy}.")
        self._results = Results(self._results.options, dict(self._valid))
        self._changes, self._unwritten = [], True


def _changed_settings(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Earlier formats have further options, and the files of policies among their `files`."""
    files = {n: stamp for n, stamp in before.get("files", {}).items() if not n.endswith(".py")}
    return [name for name, value in now.items() if (before | {"files": files}).get(name) != value]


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
