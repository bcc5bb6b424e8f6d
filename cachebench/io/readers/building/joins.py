"""Makes one sequence of a trace's runs, and names what is doubtful where they meet."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from cachebench.io.readers.building.arranging import Columns
from cachebench.io.readers.building.repeats import are_same_requests, find_repeats
from cachebench.io.readers.building.runs import Run, overlap_seconds, split_at_steps, touching
from cachebench.io.readers.fields.times import TimeReader
from cachebench.support.arrays import Floats, Items
from cachebench.support.spilling import GrowingArray, count_where, long_array
from cachebench.support.units import format_count, format_duration
from cachebench.trace import Skipped

AS_ONE_CACHE = "replayed as one cache"
"""Every warning that a trace may be a fleet's says this."""

YEAR_1973 = 1e8
"""A clock that reads less counts from the start of its log."""

_HOUR, _SUNDAY = 3600, 6
_AUTUMN_MONTHS, _SMALL_HOURS = (3, 4, 9, 10, 11), (23, 0, 1, 2, 3)


@dataclass
class LoggedEvents:
    """Events in the order of their files. Each method may replace the arrays."""

    names: Sequence[str]
    runs: list[Run]
    """At first, each file that has events."""
    columns: Columns
    time: Floats | None
    origin: int
    requests: int
    """Of the whole log, if the column `position` places a sample within it."""
    warnings: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    is_fleet: bool = False
    were_moved: bool = False

    def join(self, overlap: str, clock: TimeReader, keeps_files_apart: bool) -> None:
        """`overlap` is what --overlap says. Files that are kept apart may overlap in any way."""
        knows_of_a_fleet = keeps_files_apart or self.is_fleet
        time = self.time
        if time is not None:
            if overlap != "append" or self.origin + time[0] > YEAR_1973:
                self._keep(sorted(self.runs, key=lambda run: time[run.start]))
            if overlap != "merge":
                self._split()
        if overlap == "merge" or len(self.runs) == 1:
            return
        if overlap == "append":
            self._append()
        elif self.time is None or any(touching(self.runs, self.time)):
            self._drop_repeats(keeps_files_apart)
            if clock.is_local and self.time is not None:
                self._end_summer_time(clock.knows_the_year)
            self._name_overlaps(knows_of_a_fleet)

    def file_numbers(self) -> Items:
        """Each event's file, counted from 1."""
        numbers = long_array(self.runs[-1].stop, np.int32)
        for run in self.runs:
            numbers[run.rows] = run.file + 1
        return numbers

    def _split(self) -> None:
        assert self.time is not None
        item = self.columns["item"]
        self.runs = [run for file in self.runs for run in split_at_steps(file, self.time, item)]

    def _keep(self, runs: list[Run]) -> None:
        """Only these runs, in this order."""
        if runs == self.runs:
            return
        self.were_moved = True
        if (position := self.columns.get("position")) is not None:
            rows = np.array([(run.start, run.stop) for run in runs])
            ends = np.where(rows < len(position), position.take(rows, mode="clip"), self.requests)
            ends[rows == 0] = 0
            self.requests = 0
            for run, (first, stop) in zip(runs, ends.tolist(), strict=True):
                position[run.rows] += self.requests - first
                self.requests += stop - first
        arrays = self.columns if self.time is None else self.columns | {"time": self.time}
        for name, column in arrays.items():
            kept = GrowingArray(column.dtype)
            for piece in (piece for run in runs for piece in run.pieces()):
                kept.extend(column[piece])
            arrays[name] = self.columns[name] = kept.finish()
        self.time = self.columns.pop("time", None)
        bounds = pairwise([0, *np.cumsum([len(run) for run in runs]).tolist()])
        self.runs = [Run(run.file, *ends) for run, ends in zip(runs, bounds, strict=True)]

    def _append(self) -> None:
        """Each run that begins too early begins one mean gap after the run before it."""
        time, shift = self.time, 0.0
        for earlier, run in pairwise(self.runs) if time is not None else ():
            assert time is not None
            first, last = time[earlier.rows].min(), time[earlier.rows].max()
            if time[run.start] + shift < time[earlier.stop - 1]:
                shift = last + (last - first) / max(len(earlier) - 1, 1) - time[run.rows].min()
            time[run.rows] += shift

    def _drop_repeats(self, keeps_files_apart: bool) -> None:
        repeats = find_repeats(self.runs, self.time, self.columns["item"])
        if keeps_files_apart:
            repeats = {run: each for run, each in repeats.items() if each.of.file == run.file}
        if not repeats:
            return
        for run, repeat in repeats.items():
            self.skipped.append(Skipped("logged twice", repeat.rows, self.names[run.file], 1))
        (run, repeat), *others = repeats.items()
        place = "it has twice" if run.file == repeat.of.file else f"{self._name(repeat.of)} has too"
        more = format_count(sum(each.rows for _, each in others), "row")
        self.warnings.append(
            f"{self._name(run)}: skipped {format_count(repeat.rows, 'row')} that {place}"
            f"{f', and {more} repeated elsewhere' * bool(others)}. "
            "To count such rows twice, pass --overlap merge."
        )
        rest = (
            replace(run, start=run.start + repeats[run].rows) if run in repeats else run
            for run in self.runs
        )
        self._keep([run for run in rest if len(run)])

    def _end_summer_time(self, knows_the_year: bool) -> None:
        """Within a file, the hour that local clocks repeat in autumn follows its first pass."""
        time = self.time
        assert time is not None
        hours = {
            run: _repeated_hour(time[earlier.rows], time[run.rows], self.origin, knows_the_year)
            for earlier, run in pairwise(self.runs)
            if run.file == earlier.file
        }
        steps = {run: hour for run, hour in hours.items() if hour is not None}
        if len({(run.file, hour) for run, hour in steps.items()}) < len(steps):
            return  # No clock passes through one hour three times.
        for run in self.runs:
            passed = {
                hour
                for step, hour in steps.items()
                if (step.file == run.file and step.start <= run.start and time[run.start] >= hour)
                or time[run.start] >= hour + _HOUR
            }
            time[run.rows] += _HOUR * len(passed)
        self.warnings += [
            f"{self._name(run)}: the clock goes back an hour on the night when summer time ends, "
            "so later times were moved an hour on. To take them as logged, pass --overlap merge."
            for run in list(steps)[:1]
        ]

    def _name_overlaps(self, knows_of_a_fleet: bool) -> None:
        time = self.time
        named: set[bool] = set()
        for one, other in touching(self.runs, time) if time is not None else ():
            assert time is not None
            is_step = one.file == other.file
            if is_step in named or not (seconds := overlap_seconds(one, other, time)):
                continue
            named.add(is_step)
            both = f"{self._name(one)} and {self._name(other)}"
            if is_step:
                self.warnings.append(
                    f"{self._name(one)}: the clock steps back, so that {format_duration(seconds)} "
                    "are logged twice, and their requests were interleaved. If they came in the "
                    "order of the lines, pass --overlap append; if by their times, --overlap merge."
                )
            elif are_same_requests(one, other, time, self.columns["item"]):
                self.warnings.append(
                    f"{both} hold the same requests, which count twice. Name only one of them."
                )
            elif not knows_of_a_fleet:
                self.is_fleet = True
                is_relative = self.origin + time[other.start] < YEAR_1973
                cause = "each clock starts anew" if is_relative else "a clock was set back"
                self.warnings.append(
                    f"{both} overlap in time by {format_duration(seconds)}, so their requests were "
                    f"interleaved and {AS_ONE_CACHE}. If each file is a cache's own, pass --route "
                    f"file. If {cause} and one file follows the other, pass --overlap append."
                )

    def _name(self, run: Run) -> str:
        return self.names[run.file]


def _repeated_hour(
    first: Floats, second: Floats, origin: int, knows_the_year: bool
) -> float | None:
    """The start of the hour that ends `first` and begins `second`, if summer time may end there.

    It ends in the small hours of a Sunday, or at the midnight before them.
    """
    hour = float((origin + second[0]) // _HOUR * _HOUR - origin)
    if not (second[0] + _HOUR / 3 < first[-1] < hour + _HOUR and YEAR_1973 < origin + hour < 1e11):
        return None
    start, end = (datetime.fromtimestamp(origin + hour + later, UTC) for later in (0, _HOUR))
    is_sunday = end.weekday() == _SUNDAY or not knows_the_year
    if not (is_sunday and end.month in _AUTUMN_MONTHS and start.hour in _SMALL_HOURS):
        return None
    before = count_where(first, lambda time: time >= second[0])
    again = count_where(second, lambda time: time <= first[-1])
    return hour if 10 * again > before else None  # Or else a few rows merely came late.
