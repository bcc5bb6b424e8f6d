"""Runs: the stretches of a trace, as it was logged, within which the clock goes forward.

Each file is a run, and another begins wherever its clock steps back and stays there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.spilling import pieces

_WINDOW = 5
_LONG_SECONDS, _RESTART_SHARE, _MOST_STEPS = 60, 0.9, 8
_MOST_FALLS = 10_000
_LEAST_ROWS, _LARGE_SHARE, _PROBED_ROWS = 10, 0.05, 20_000


@dataclass(frozen=True)
class Run:
    file: int
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def pieces(self) -> Iterator[slice]:
        return (slice(self.start + p.start, self.start + p.stop) for p in pieces(len(self)))


def split_at_steps(file: Run, time: Floats, item: Items) -> list[Run]:
    """A step is a fall that lasts. Buffers that are flushed in turn make many, which are no steps.

    Nor are those of a table that is sorted by its key.
    """
    time, item = time[file.rows], item[file.rows]
    if len(time) < 2 * _WINDOW:
        return [file]
    span = float(time.max() - time.min())
    found: list[int] = []
    for piece in pieces(len(time) - 1):
        is_fall = time[piece] - time[1:][piece] > min(_LONG_SECONDS, _RESTART_SHARE * span)
        if np.count_nonzero(is_fall) > max(len(is_fall) / _WINDOW, 1) or len(found) > _MOST_FALLS:
            return [file]
        if is_fall.any():
            found += _lasting(time, piece.start + 1 + np.flatnonzero(is_fall))
    if not found or _is_sorted_by_key(item[:_PROBED_ROWS]):
        return [file]
    at = np.array(found)
    fall = time[at - 1] - time[at]
    peers = len(fall) - np.searchsorted(np.sort(fall), fall / 4)
    steps = file.start + at[(peers <= _MOST_STEPS) | (fall > span / 2)]
    return [Run(file.file, *ends) for ends in pairwise([file.start, *steps.tolist(), file.stop])]


def _lasting(time: Floats, falls: Integers) -> list[int]:
    """Those of `falls` that are more than a row or two out of place."""
    window = np.arange(_WINDOW)
    before = np.median(time.take(falls[:, None] - 1 - window, mode="clip"), axis=1)
    after = np.median(time.take(falls[:, None] + window, mode="clip"), axis=1)
    return [*map(int, falls[before - after > (time[falls - 1] - time[falls]) / 3])]


def _is_sorted_by_key(item: Items) -> bool:
    """Each key's requests stand together, and there are several to a key."""
    changes = int(np.count_nonzero(np.diff(item)))
    return 0 < changes < min(len(np.unique(item)), len(item) / 2)


def touching(runs: Sequence[Run], time: Floats) -> Iterator[tuple[Run, Run]]:
    """Pairs whose spans of time meet: at least one for each run that meets an earlier one."""
    spans = sorted(
        (time[run.rows].min(), number, time[run.rows].max()) for number, run in enumerate(runs)
    )
    furthest = spans[0]
    for previous, span in pairwise(spans):
        furthest = max(furthest, previous, key=lambda each: each[2])
        for _, number, end in {furthest, previous}:
            if span[0] < end:
                yield runs[number], runs[span[1]]


def overlap_seconds(one: Run, other: Run, time: Floats) -> float:
    """For how long both runs are busy; 0 if that is no more than logs out of order explain."""
    strides = [len(run) // _PROBED_ROWS + 1 for run in (one, other)]
    times = [time[run.rows][::stride] for run, stride in zip((one, other), strides, strict=True)]
    first, last = max(each.min() for each in times), min(each.max() for each in times)
    within = [(first <= each) & (each <= last) for each in times]
    fewer, more = sorted(int(w.sum()) * stride for w, stride in zip(within, strides, strict=True))
    shorter, seconds = min(len(one), len(other)), float(last - first)
    if seconds <= 0 or fewer < max(min(_LEAST_ROWS, 0.8 * shorter), 3):
        return 0
    if min(rows.mean() for rows in within) > 0.8:
        return seconds
    is_long = seconds >= _LONG_SECONDS and fewer >= more / 5
    is_large = fewer >= _LARGE_SHARE * shorter and fewer >= more / 100
    disorder = max(_disorder(time[run.rows][:_PROBED_ROWS]) for run in (one, other))
    return seconds if (is_long or is_large) and seconds > 3 * disorder else 0


def _disorder(time: Floats) -> float:
    """How late the rows come that come late, if there are more than a few."""
    lateness = np.maximum.accumulate(time) - time
    late = lateness[lateness > 0]
    return float(np.quantile(late, 0.9)) if len(late) > 3 else 0
