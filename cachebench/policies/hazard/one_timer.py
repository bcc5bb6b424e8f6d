"""One timer in seconds for all items, set so that requests find the capacity held, on average.

An average over seconds would count the idle hours, in which such a cache empties, and so would let
it hold many times the capacity whenever it is busy.
"""

import numpy as np

from cachebench.policies.hazard.markov.prospects import gaps_of
from cachebench.simulator.buffers import report_progress, size_of
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.spilling import gathered, long_array
from cachebench.trace import Trace

_TOLERANCE = 1e-3
_SECANT_STEPS, _MOST_STEPS = 8, 48


def replay_one_timer(run: Run, known: Trace, capacity: float) -> Outcome:
    """Replay `run` with the timer that holds `capacity` on the requests of `known`."""
    trace, own = run.trace, _Stays(run.trace, run)
    timer = _calibrate(own if known is trace else _Stays(known, run), capacity)
    hits, change = long_array(trace.requests, np.bool_), long_array(trace.requests + 1, np.int64)
    _hold(trace.spread_time, own.gaps, own.room, timer, hits, change, run.progress)
    held = np.cumsum(change, out=change)[run.first_scored : -1]
    return Outcome(hits, 0, float(held.mean()), int(held.max()), timer=timer)


class _Stays:
    def __init__(self, trace: Trace, run: Run) -> None:
        self.times, self.gaps, self._progress = trace.spread_time, gaps_of(run, trace), run.progress
        self.room = run.sizes
        if run.in_bytes:
            sizes = np.resize(run.sizes, trace.items) if trace.size is None else trace.size
            self.room = frozen(gathered(sizes * (sizes <= run.capacity), trace.item), np.int64)

    def mean_room(self, timer: float) -> float:
        none = np.zeros(0, np.bool_), np.zeros(0, np.int64)
        return _hold(self.times, self.gaps, self.room, timer, *none, self._progress) / len(
            self.times
        )


def _calibrate(stays: _Stays, capacity: float) -> float:
    """The secant method on logarithms, which halves the range whenever a step would leave it."""
    high, most = float(stays.times[-1] - stays.times[0]), stays.mean_room(np.inf)
    if most <= capacity:
        return np.inf
    low, last = high * 1e-15, (high, most)
    timer = high * capacity / most / 2
    for step in range(_MOST_STEPS):
        room = stays.mean_room(timer)
        if abs(room / capacity - 1) < _TOLERANCE:
            return timer
        low, high = (low, timer) if room > capacity else (timer, high)
        with np.errstate(all="ignore"):
            run, rise = np.log(np.divide((timer, room), last))
            guess = timer * (np.float64(capacity) / room) ** (run / rise)
        is_trusted = step < _SECANT_STEPS and low < guess < high
        last, timer = (timer, room), float(guess if is_trusted else np.sqrt(low * high))
    return low


@kernel
def _hold(
    times: Floats,
    gaps: Items,
    room: Integers,
    timer: float,
    hits: Flags,
    change: Integers,
    progress: Integers,
) -> float:
    """The room that all the requests find held, added up. Unless empty, `hits` and `change` too."""
    reached, total = 0, 0.0
    for now in range(len(times)):
        report_progress(progress, now)
        reached = max(reached, now)
        while reached + 1 < len(times) and times[reached + 1] - times[now] < timer:
            reached += 1
        stay, size = min(reached - now, gaps[now]), size_of(room, now)
        total += float(size) * stay
        if len(hits) and size:
            hits[now + stay] |= stay == gaps[now]
            change[now + 1] += size
            change[now + 1 + stay] -= size
    return total
