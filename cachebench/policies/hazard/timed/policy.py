"""The base of the timer policies: choose a schedule from what is known, and follow it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cachebench.policies.hazard.markov.filtered import calibration_of, filtered_trace
from cachebench.policies.hazard.markov.timers import TimerWorth, replay_timers
from cachebench.policies.hazard.timed.stays import follow
from cachebench.policies.hazard.timed.timelines import TraceMeter, timelines_of
from cachebench.simulator.policy import Basis, Outcome, Policy, Run, parameter
from cachebench.support.arrays import Floats, Integers, Records
from cachebench.theory.catalogue import Catalogue, group_items
from cachebench.theory.price import default_price
from cachebench.theory.rules import Rule, rule_of
from cachebench.theory.schedule import ModelMeter, Schedule, fill, schedule_at
from cachebench.trace import Trace, kept_share
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.scale import Model

_TOLERATED = 0.1  # How far the mean occupancy may be from the capacity, unremarked.


def _parse_price(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


@dataclass(frozen=True)
class TimerPolicy(Policy):
    basis = Basis.MODEL
    hard_capacity = False
    name: ClassVar[str]
    """The policy's name in `theory.rules`."""

    def replay(self, run: Run) -> Outcome:
        if self.name != "fixed-ttl" and (filtered := filtered_trace(run)):
            price = self._price(default_price(calibration_of(run).trace.requests))
            outcome = replay_timers(run, filtered, TimerWorth(self.name, price))
            return replace(
                outcome, warnings=occupancy_warnings(run, outcome, outcome.threshold or 0.0)
            )
        schedule = self.schedule(run)
        outcome = self._describe(follow(schedule, run), schedule.threshold)
        return replace(outcome, warnings=occupancy_warnings(run, outcome, schedule.threshold))

    def schedule(self, run: Run) -> Schedule:
        """The ages at which each item of the trace is stored."""
        model, rate = run.beliefs.model, run.beliefs.rate
        assert model is not None and rate is not None
        rule = self.rule(run)
        if run.beliefs.training is None:
            return schedule_of_model(rule, model, run)
        return calibrate(rule, rate, run.beliefs.training, run)

    def rule(self, run: Run) -> Rule:
        """Its rule under the paper's model."""
        model, training = run.beliefs.model, run.beliefs.training
        assert model is not None
        is_free_form = isinstance(model.family, Empirical)
        default = default_price(training.requests) if training and is_free_form else 0.0
        return rule_of(self.name, model.family, self._price(default))

    def _price(self, default: float) -> float:
        """The hits that a prefetch costs."""
        return 0.0

    def _describe(self, outcome: Outcome, threshold: float) -> Outcome:
        return replace(outcome, threshold=threshold)


@dataclass(frozen=True)
class PrefetchingPolicy(TimerPolicy):
    prefetches = True

    price: float | None = parameter(
        None,
        "the hits that a prefetch must win; by default 0.02 to 0.2 for a hazard of free form",
        _parse_price,
        "0.05",
    )

    def _price(self, default: float) -> float:
        return default if self.price is None else self.price

    def __post_init__(self) -> None:
        if self.price is not None:
            self._require_share("price")


def calibrate(rule: Rule, rate: Floats, training: Trace, run: Run, tick: float = 0.0) -> Schedule:
    """The schedule that fills the capacity on `training`. Later items take its threshold.

    Ages below `tick` seconds count as 0, as they will once the schedule is `within` that tick.
    """
    known, later = slice(training.items), slice(training.items, None)
    sizes = run.sizes if len(run.sizes) else None
    costs = run.costs if len(run.costs) else None
    catalogue = _catalogue(rule, rate, sizes, costs, known, run)
    timelines = timelines_of(training, run.shared)
    if timelines.end > timelines.start:
        schedule = fill(
            rule, catalogue, run.capacity, TraceMeter(timelines, catalogue, run.progress, tick)
        )
    else:
        all_fit = catalogue.memory[catalogue.rank > 0].sum() <= run.capacity
        schedule = schedule_at(rule, catalogue, 0.0 if all_fit else np.inf)
    others = _catalogue(rule, rate, sizes, costs, later, run)
    return schedule.joined(schedule_at(rule, others, schedule.threshold))


def schedule_of_model(rule: Rule, model: Model, run: Run) -> Schedule:
    """The schedule that the model expects to fill the capacity, from all its keys, seen or not."""
    # Matching a trace's keys to a model's costs as much as a replay, so all the runs share it.
    rows = run.shared.get(("model rows", model, run.trace), lambda: model.rows_for(run.trace))
    row = rows.astype(np.int64)
    lacking = np.flatnonzero(row < 0)
    row[lacking] = model.items + np.arange(len(lacking))
    rate = np.concatenate([model.renewal_rate, np.full(len(lacking), model.default_rate)])
    sizes, costs = (
        _by_row(column, row, len(rate)) if len(column) else None
        for column in (run.sizes, run.costs)
    )
    catalogue = _catalogue(rule, rate, sizes, costs, slice(model.items), run, model.presence)
    capacity = run.capacity * model.sample / kept_share(run.trace)
    schedule = fill(rule, catalogue, capacity, ModelMeter(model.family, catalogue))
    others = _catalogue(rule, rate, sizes, costs, slice(model.items, None), run)
    return schedule.joined(schedule_at(rule, others, schedule.threshold)).select(row)


def _catalogue(
    rule: Rule,
    rate: Floats,
    sizes: Integers | None,
    costs: Floats | None,
    items: slice,
    run: Run,
    presence: Floats | None = None,
) -> Catalogue:
    size = None if sizes is None else sizes[items]
    cost = None if costs is None else costs[items]
    return group_items(
        rate[items],
        size,
        presence=presence,
        largest=run.capacity,
        per_byte=rule.per_byte,
        cost=cost,
    )


def _by_row(values: Records, row: Integers, rows: int) -> Records:
    """Keys that the trace lacks borrow from its last arrivals, which are most like them."""
    by_row, absent = np.zeros(rows, values.dtype), np.ones(rows, np.bool_)
    by_row[row], absent[row] = values, False
    by_row[absent] = np.resize(values[::-1], absent.sum())
    return by_row


def occupancy_warnings(run: Run, outcome: Outcome, threshold: float) -> tuple[str, ...]:
    """Worded alike for all policies and capacities, so that a replay says each once."""
    training, mean = run.beliefs.training, outcome.mean_occupancy
    if threshold == np.inf:
        return ("the timer policies stored nothing: the requests to calibrate on span no time.",)
    if mean is None or abs(mean - run.capacity) <= _TOLERATED * run.capacity:
        return ()
    if mean < run.capacity and threshold == 0:
        return ()
    if training is None:
        cause = "the model does not describe this trace, or the trace is too short for it"
    elif training.requests < run.trace.requests:
        cause = "it was calibrated on earlier requests"
    else:
        cause = "it was calibrated on all the requests, the warm-up included"
    effect = (
        f"over {1 + _TOLERATED:.0%} of the capacity on average, which lowers"
        if mean > run.capacity
        else f"under {1 - _TOLERATED:.0%} of the capacity on average, which raises"
    )
    return (f"a timer policy held {effect} its miss ratio (see its occupancy): {cause}.",)
