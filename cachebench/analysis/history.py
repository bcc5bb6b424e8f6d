"""The hit ratio that a log shows over time, and a step in it, such as a deployment makes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cachebench.support.arrays import Floats, Integers
from cachebench.trace import Trace
from cachebench.trace.events import Status

_WINDOWS, _LEAST_IN_WINDOW = 80, 100
_SIDE = 4  # The windows that each level must last.
_LEAST_STEP = 0.03
_DEVIATIONS = 5


@dataclass(frozen=True, eq=False)
class History:
    """By window: the requests that the log says hit, and those that it says passed a cache."""

    edges: Integers
    """The first request of each window, then the end of the last."""
    hits: Floats
    lookups: Floats

    @property
    def hit_ratios(self) -> Floats:
        """NaN for a window with no lookups."""
        return np.asarray(self.hits / np.where(self.lookups > 0, self.lookups, np.nan))


@dataclass(frozen=True)
class Step:
    request: int
    """The first one at the new level."""
    before: float
    after: float


def logged_history(trace: Trace, edges: Integers | None = None) -> History | None:
    """By default, in windows of equal numbers of requests. None if the log does not tell."""
    if trace.logged_hit_ratio is None:
        return None
    if edges is None:
        windows = np.clip(trace.requests // _LEAST_IN_WINDOW, 1, _WINDOWS)
        edges = np.linspace(0, trace.requests, windows + 1).astype(np.int64)
    status, recording = trace.details.status, trace.recording
    if status is not None:
        parts = [status[start:end] for start, end in pairwise(edges)]
        hits = [np.count_nonzero(part == Status.HIT) for part in parts]
        lookups = [np.count_nonzero(part != Status.UNKNOWN) for part in parts]
        return History(edges, np.array(hits, np.float64), np.array(lookups, np.float64))
    if recording is None or (counters := recording.counters) is None:
        return None
    instants = trace.time[np.minimum(edges, trace.requests - 1)]
    found, missed = (
        np.diff(np.interp(instants, counters.time, total))
        for total in (counters.hits, counters.misses)
    )
    return History(edges, found, found + missed)


def find_step(trace: Trace, history: History) -> Step | None:
    """The one abrupt and lasting change of level, if there is one.

    A drift, a daily swing, a passing dip and the filling of a cold cache are not steps.
    """
    filled = np.flatnonzero(history.lookups >= _LEAST_IN_WINDOW / 4)
    ratio = history.hit_ratios[filled]
    if len(ratio) < 3 * _SIDE:
        return None
    splits = range(_SIDE, len(ratio) - _SIDE + 1)
    split = min(splits, key=lambda at: _spread(ratio[:at]) + _spread(ratio[at:]))
    if not _is_step(ratio[:split], ratio[split:]):
        return None
    first, last = history.edges[filled[split - 1]], history.edges[filled[split] + 1]
    request = int(history.edges[filled[split]])
    if (status := trace.details.status) is not None:
        old, new = np.median(ratio[:split]), np.median(ratio[split:])
        near = status[first:last]
        surplus = (near == Status.HIT) - (old + new) / 2 * (near != Status.UNKNOWN)
        request = int(first + np.argmin(np.r_[0, np.cumsum(surplus * np.sign(new - old))]))
    sides = logged_history(trace, np.array([0, request, trace.requests]))
    return None if sides is None else Step(request, *map(float, sides.hit_ratios))


def _spread(ratios: Floats) -> float:
    return float(np.abs(ratios - np.median(ratios)).sum())


def _is_step(before: Floats, after: Floats) -> bool:
    sign = np.sign(np.median(after) - np.median(before))
    low, high = sign * before, sign * after
    size = np.median(high) - np.median(low)
    # Neighbouring windows differ by noise alone, whatever the level does.
    noise = np.median(np.abs(np.r_[np.diff(low), np.diff(high)]))
    chance = _DEVIATIONS * noise * np.sqrt(1 / len(low) + 1 / len(high))
    recent = [np.convolve(side, np.full(_SIDE, 1 / _SIDE), "valid") for side in (low, high)]
    are_apart = np.quantile(recent[0], 0.85) < np.quantile(recent[1], 0.15)
    both = np.r_[low, high]
    off_a_line = np.polyfit(np.arange(len(both)), both, 1, full=True)[1].sum()
    off_a_step = low.var() * len(low) + high.var() * len(high)
    is_abrupt = np.mean(high[:3]) - np.mean(low[-3:]) > 0.6 * size
    is_abrupt &= off_a_line - off_a_step > _DEVIATIONS * noise**2
    was_level = np.mean(low[-2:]) - np.mean(low[:2]) < size / 3 or 2 * len(low) > len(high)
    is_large = size >= max(_LEAST_STEP, chance)
    return bool(is_large and are_apart and is_abrupt and was_level)
