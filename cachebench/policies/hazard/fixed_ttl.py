"""One time to live for all items, as most servers have."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cachebench.policies.classic.lru import Lru
from cachebench.policies.hazard.markov.filtered import calibration_trace, gaps_of
from cachebench.policies.hazard.timed.policy import (
    TimerPolicy,
    calibrate,
    occupancy_warnings,
    schedule_of_model,
)
from cachebench.simulator.buffers import report_progress, size_of
from cachebench.simulator.policy import Basis, Outcome, Run, duration
from cachebench.simulator.setup import UNLIMITED
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.errors import OptionError
from cachebench.support.spilling import gathered, long_array
from cachebench.theory.catalogue import group_items
from cachebench.theory.rules import OneTimer
from cachebench.theory.schedule import Schedule, schedule_at
from cachebench.trace import Trace, kept_share

_TOLERANCE = 1e-3
_SECANT_STEPS, _MOST_STEPS = 8, 48


@dataclass(frozen=True)
class FixedTtl(TimerPolicy):
    """Keep every item for one common time after its last request."""

    name = "fixed-ttl"
    basis = Basis.CALIBRATION

    ttl: float | None = duration(None, "the time; by default, the one that fills the capacity")

    def __post_init__(self) -> None:
        if self.ttl is not None:  # It is then an ordinary cache with no limit on its room.
            object.__setattr__(self, "basis", Basis.PAST)
            object.__setattr__(self, "tracks_validity", True)

    def replay(self, run: Run) -> Outcome:
        if self.ttl is None:
            return self._calibrated(run)
        if not run.trace.has_clock:
            raise OptionError(
                "fixed-ttl:ttl needs a clock, and this trace has none. Name its column with "
                "--time-col, or leave out ttl."
            )
        setup = replace(run.setup, idle=min(self.ttl, run.setup.idle))
        return replace(Lru().replay(replace(run, capacity=UNLIMITED, setup=setup)), timer=self.ttl)

    def _calibrated(self, run: Run) -> Outcome:
        """Occupancy is averaged over seconds only under the paper's model, whose load is steady."""
        beliefs = run.beliefs
        capacity = float(run.capacity)
        if beliefs.model is not None and beliefs.model.tables:
            capacity *= beliefs.model.sample / kept_share(run.trace)
        elif beliefs.has_steady_load:
            return super().replay(run)
        outcome = _replay_one_timer(run, calibration_trace(run), capacity)
        threshold = 1 / outcome.timer if outcome.timer else math.inf
        return replace(outcome, warnings=occupancy_warnings(run, outcome, threshold))

    def schedule(self, run: Run) -> Schedule:
        # The timer takes no account of rates, and with rates of 1 its ages are seconds.
        rule, rate = OneTimer(), np.ones(run.trace.items)
        if run.beliefs.training is not None:
            return calibrate(rule, rate, run.beliefs.training, run)
        assert run.beliefs.model is not None
        threshold = schedule_of_model(rule, run.beliefs.model, run).threshold
        sizes = run.sizes if len(run.sizes) else None
        alike = group_items(rate, sizes, largest=run.capacity, per_byte=False)
        return schedule_at(rule, alike, threshold)

    def _describe(self, outcome: Outcome, threshold: float) -> Outcome:
        return replace(outcome, timer=1 / threshold if threshold > 0 else None)


def _replay_one_timer(run: Run, known: Trace, capacity: float) -> Outcome:
    """Replay `run` with the timer that holds `capacity` on the requests of `known`.

    An average over seconds would count the idle hours, in which such a cache empties, and so would
    let it hold many times the capacity whenever it is busy.
    """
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
