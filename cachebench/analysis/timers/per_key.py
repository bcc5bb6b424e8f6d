"""The table of timers that a timer policy follows when it is fitted and calibrated on a log."""

from dataclasses import replace
from typing import cast

import numpy as np

from cachebench.policies.classic.lru import Lru
from cachebench.policies.hazard.timed.policy import TimerPolicy, calibrate
from cachebench.policies.hazard.timed.stays import follow
from cachebench.policies.hazard.timed.timelines import occupancies, timelines_of
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Beliefs, Run
from cachebench.support.errors import InputError, OptionError
from cachebench.theory.demand import CacheSize
from cachebench.theory.rules import OneTimer
from cachebench.theory.schedule import Schedule
from cachebench.theory.timers import (
    HeldOut,
    Timers,
    row_of_other_keys,
    schedule_of_other_keys,
    tabulate_timers,
)
from cachebench.trace import Trace
from cachebench.trace.events import Details
from cachebench.traffic.fitting import fit
from cachebench.traffic.fitting.selection import parse_request
from cachebench.traffic.models.scale import Model


def fitted_timers(
    trace: Trace, cache_size: CacheSize, policy: str, family: str | None, shape: float | None
) -> Timers:
    """The timers of the paper's model, fitted to `trace`, that fill `cache_size` on it."""
    if family is not None and parse_request(family, shape) == "markov":
        raise OptionError(
            "--family markov: a table of timers needs one rate for each key. Leave out --family."
        )
    fitted = fit(trace, family=family or "scale", shape=shape)
    timers = timers_on(trace, fitted.model, cache_size, policy, refit=(family or "scale", shape))
    return replace(timers, warnings=fitted.warnings)


def timers_on(
    trace: Trace,
    model: Model,
    cache_size: CacheSize,
    policy: str,
    refit: tuple[str, float | None] = ("scale", None),
) -> Timers:
    """The timers of a scale `model` that fill `cache_size` on `trace`, and what they achieve there.

    `refit` is the family and the shape to fit to the first half, for the test on the second.
    """
    tick = max(_tick(trace), (model.log and model.log.tick) or 0)
    model, timer = model.with_keys_of(trace), cast(TimerPolicy, make_policy(policy))
    in_bytes = cache_size.unit == "bytes"
    # The timers follow requests alone, so LRU must see no writes or times to live either.
    logged, trace = trace, replace(trace, details=Details(), changes=None)
    run = Run(
        trace, int(cache_size.amount), in_bytes, beliefs=Beliefs(model, model.renewal_rate, trace)
    )
    schedule = _schedule(timer, run, tick)

    hits = np.bincount(trace.item[follow(schedule, run).hits], minlength=trace.items)
    timelines = timelines_of(trace, run.shared)
    held = occupancies(
        timelines, schedule.windows, schedule.row, np.arange(trace.items), schedule.rate
    )
    other = schedule_of_other_keys(timer.rule(run), model, schedule.threshold)
    return Timers(
        policy,
        model.family,
        run.capacity,
        None if policy == "fixed-ttl" else schedule.threshold,
        (trace.requests - int(hits.sum())) / trace.requests,
        tabulate_timers(
            model, schedule, hits / trace.counts, held, trace.size if in_bytes else None
        ),
        None if in_bytes else row_of_other_keys(model, other.within(tick, trace.duration)),
        (),
        logged,
        has_clock=trace.has_clock,
        held_out=_hold_out(run, timer, tick, *refit),
    )


def _schedule(timer: TimerPolicy, run: Run, tick: float) -> Schedule:
    """The policy's, calibrated with only those ages that the training requests can show."""
    rule, rate, training = timer.rule(run), run.beliefs.rate, run.beliefs.training
    assert rate is not None and training is not None
    if isinstance(rule, OneTimer):  # With rates of 1, its ages are seconds.
        rate = np.ones(len(rate))
    return calibrate(rule, rate, training, run, tick).within(tick, training.duration)


def _tick(trace: Trace) -> float:
    """The shortest time that the log can tell."""
    return trace.tick or float(np.diff(trace.time).min(initial=np.inf))


def _hold_out(
    run: Run, timer: TimerPolicy, tick: float, family: str, shape: float | None
) -> HeldOut | None:
    """None if the first half is too scant to fit the family to, or either half spans no time."""
    trace, half = run.trace, run.trace.requests // 2
    try:
        early = trace.head(half)
        model = fit(early, family=family, shape=shape).model
    except InputError:
        return None
    if early.duration == 0:
        return None
    later = replace(run, first_scored=half, beliefs=Beliefs(model, model.rates_for(trace), early))
    timed = follow(_schedule(timer, later, tick), later)
    if timed.mean_occupancy is None:
        return None
    requests, lru_capacity = trace.requests - half, max(round(timed.mean_occupancy), 1)
    lru = (Lru().replay(replace(later, capacity=size)) for size in (lru_capacity, run.capacity))
    missed, *lru_missed = (
        1 - int(np.count_nonzero(outcome.hits[half:])) / requests for outcome in (timed, *lru)
    )
    return HeldOut(
        requests,
        missed,
        missed + (timed.prefetches or 0) / requests,
        timed.mean_occupancy,
        timed.peak_occupancy or 0,
        lru_capacity,
        *lru_missed,
    )
