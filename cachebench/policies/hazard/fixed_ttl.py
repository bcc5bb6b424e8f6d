"""One time to live for all items, as most servers have."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cachebench.policies.classic.lru import Lru
from cachebench.policies.hazard.markov.prospects import calibration_trace
from cachebench.policies.hazard.one_timer import replay_one_timer
from cachebench.policies.hazard.timed.policy import (
    TimerPolicy,
    calibrate,
    occupancy_warnings,
    schedule_of_model,
)
from cachebench.simulator.policy import Basis, Outcome, Run, duration
from cachebench.simulator.setup import UNLIMITED
from cachebench.support.errors import OptionError
from cachebench.theory.catalogue import group_items
from cachebench.theory.rules import OneTimer
from cachebench.theory.schedule import Schedule, schedule_at
from cachebench.trace import kept_share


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
        outcome = replay_one_timer(run, calibration_trace(run), capacity)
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
