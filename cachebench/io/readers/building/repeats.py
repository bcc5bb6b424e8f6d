"""Rows that two runs both hold: a log and its copy, or rotated files that were cut to overlap."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cachebench.io.readers.building.runs import Run
from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.spilling import pieces

_LEAST_ROWS, _LEAST_WITHOUT_A_CLOCK = 5, 32
_MOST_PLACES = 1000
_PROBED_ROWS, _NEARLY_ALL = 20_000, 0.98


@dataclass(frozen=True)
class Repeat:
    """The first `rows` of a run are also in the run `of`."""

    rows: int
    of: Run


def find_repeats(runs: Sequence[Run], time: Floats | None, item: Items) -> dict[Run, Repeat]:
    """Runs that begin with another's rows, one for one, until either of the two ends.

    Of two that begin alike, the shorter or else the later is the repeat.
    """
    starts = np.array([run.start for run in runs])
    found: dict[Run, Repeat] = {}
    for run, places in zip(runs, _places_like(starts, time, item), strict=True):
        for place in places[:_MOST_PLACES]:
            other = runs[int(starts.searchsorted(place, "right")) - 1]
            is_first = place == other.start and (len(run), -run.start) >= (len(other), -other.start)
            most = min(len(run), other.stop - place)
            if other == run or is_first or (run in found and found[run].rows >= most):
                continue
            rows = _count_alike(run.start, place, most, time, item)
            if rows >= most - 1 and _is_no_chance(run, other, rows, time, item):
                found[run] = Repeat(rows, other)  # A copy's last line may be cut off.
    return found


def are_same_requests(one: Run, other: Run, time: Floats, item: Items) -> bool:
    """Whether nearly all that the shorter run begins with is in the other too, in any order."""
    shorter, longer = sorted((one, other), key=len)
    rows = slice(shorter.start, min(shorter.stop, shorter.start + _PROBED_ROWS))
    marks, counts = np.unique(_marks(time[rows], item[rows]), return_counts=True)
    for piece in longer.pieces():
        theirs = _marks(time[piece], item[piece])
        counts -= np.bincount(marks.searchsorted(theirs[np.isin(theirs, marks)]), None, len(marks))
    return bool(counts.clip(0).sum() <= (1 - _NEARLY_ALL) * (rows.stop - rows.start))


def _marks(time: Floats, item: Items) -> Integers:
    """Equal for requests of one item in one millisecond, and seldom for others."""
    milliseconds: Integers = np.rint(time.clip(-1e15, 1e15) * 1e3).astype(np.int64)
    return milliseconds * (2**31 + 11) + item


def _places_like(starts: Integers, time: Floats | None, item: Items) -> list[list[int]]:
    """For each of `starts`, the events that could be the same. With no clock, only other starts."""
    places = defaultdict(list)
    if time is None:
        heads = [item[start : start + _LEAST_WITHOUT_A_CLOCK].tobytes() for start in starts]
        for start, head in zip(starts.tolist(), heads, strict=True):
            places[hash(head)].append(start)
        return [places[hash(head)] for head in heads]
    wanted = _marks(time[starts], item[starts])
    for piece in pieces(len(item)):
        marks = _marks(time[piece], item[piece])
        for row in np.flatnonzero(np.isin(marks, wanted))[: _MOST_PLACES * len(starts)].tolist():
            places[int(marks[row])].append(piece.start + row)
    return [places[mark] for mark in wanted.tolist()]


def _count_alike(one: int, other: int, most: int, time: Floats | None, item: Items) -> int:
    done = 0
    while done < most:
        length = min(max(done, 16), 1 << 18, most - done)
        left, right = (slice(start + done, start + done + length) for start in (one, other))
        differs = item[left] != item[right]
        if time is not None:
            differs |= np.abs(time[left] - time[right]) > 1e-6
        if differs.any():
            return done + int(differs.argmax())
        done += length
    return done


def _is_no_chance(run: Run, other: Run, rows: int, time: Floats | None, item: Items) -> bool:
    """One key, or one second, may well end a file and begin the next."""
    head = slice(run.start, run.start + min(rows, _PROBED_ROWS))
    if time is None:
        return rows >= _LEAST_WITHOUT_A_CLOCK and len(np.unique(item[head])) > 2
    is_enough = rows >= _LEAST_ROWS or rows == len(run) == len(other) > 2
    return bool(is_enough and np.ptp(item[head]) and time[run.start] != time[run.start + rows - 1])
