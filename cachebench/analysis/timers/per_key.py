"""The table of timers that a timer policy follows when it is fitted and calibrated on a log."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from cachebench.io.readers import TraceLike, as_trace
from cachebench.policies.hazard.timed.policy import TimerPolicy
from cachebench.policies.hazard.timed.stays import follow
from cachebench.policies.hazard.timed.timelines import occupancies, timelines_of
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Beliefs, Run
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import InputError, OptionError
from cachebench.theory.demand import Room, resolve
from cachebench.theory.timers import (
    HeldOut,
    Timers,
    check_request,
    tabulate_timers,
    timers_of_other_keys,
)
from cachebench.trace import Trace
from cachebench.traffic.fitting import fit
from cachebench.traffic.models.scale import Model


def calibrate_timers(
    trace: TraceLike,
    capacity: int | str = DEFAULT_CAPACITY,
    *,
    policy: str = "threshold",
    family: str | None = None,
    shape: float | None = None,
    **reading: Any,
) -> Timers:
    """Each key's timers under `policy`, for a mean occupancy of `capacity` on `trace` itself.

    They are those of `replay --family scale`. Hit probabilities and occupancies are measured on the
    trace, and `held_out` is the fair test. `family` and `shape` are as for `fit`, and `reading` as
    for `read_trace`.
    """
    asked = check_request(policy, capacity)
    trace = as_trace(trace, **reading)
    _check_trace(trace, asked.in_bytes)
    fitted = fit(trace, family=family or "scale", shape=shape)
    if fitted.model.tables:
        raise OptionError(
            "--family markov: a table of timers needs one rate for each key. Leave out --family."
        )
    room = resolve(asked, trace.items, has_sizes=True)
    timers = timers_on(trace, fitted.model, room, policy, refit=(family or "scale", shape))
    return replace(
        timers, warnings=tuple(dict.fromkeys([*trace.source.warnings, *fitted.warnings]))
    )


def timers_on(
    trace: Trace,
    model: Model,
    room: Room,
    policy: str,
    refit: tuple[str, float | None] = ("scale", None),
) -> Timers:
    """The timers of a scale `model` that fill `room` on `trace`, and what they achieve there.

    `refit` is the family and the shape to fit to the first half, for the test on the second.
    """
    model = model.with_keys_of(trace)
    in_bytes = room.unit == "bytes"
    run = Run(trace, int(room.amount), in_bytes, beliefs=Beliefs(model, model.renewal_rate, trace))
    schedule = cast(TimerPolicy, make_policy(policy)).schedule(run)

    hits = np.bincount(trace.item[follow(schedule, run).hits], minlength=trace.items)
    held = occupancies(
        timelines_of(trace, run.shared),
        schedule.windows,
        schedule.row,
        np.arange(trace.items),
        schedule.rate,
    )
    return Timers(
        policy,
        model.family,
        run.capacity,
        None if policy == "fixed-ttl" else schedule.threshold,
        (trace.requests - int(hits.sum())) / trace.requests,
        tabulate_timers(
            model, schedule, hits / trace.counts, held, trace.size if in_bytes else None
        ),
        None if in_bytes else timers_of_other_keys(policy, model, schedule.threshold),
        (),
        trace,
        has_clock=trace.has_clock,
        held_out=_hold_out(run, policy, *refit),
    )


def _hold_out(run: Run, policy: str, family: str, shape: float | None) -> HeldOut | None:
    """None if the first half is too scant to fit the family to."""
    trace, half = run.trace, run.trace.requests // 2
    try:
        early = trace.head(half)
        model = fit(early, family=family, shape=shape).model
    except InputError:
        return None
    if early.duration == 0:
        return None
    later = replace(run, first_scored=half, beliefs=Beliefs(model, model.rates_for(trace), early))
    timed, lru = (make_policy(name).replay(later) for name in (policy, "lru"))
    requests = trace.requests - half
    misses = requests - int(np.count_nonzero(timed.hits[half:]))
    return HeldOut(
        requests,
        misses / requests,
        None if timed.prefetches is None else (misses + timed.prefetches) / requests,
        timed.mean_occupancy,
        timed.peak_occupancy,
        1 - int(np.count_nonzero(lru.hits[half:])) / requests,
    )


def _check_trace(trace: Trace, in_bytes: bool) -> None:
    if trace.sample is not None:
        raise OptionError("a sample leaves most keys without timers. Give the whole log.")
    if trace.duration == 0:
        raise InputError("the requests span no time, so no timer can be set. Give a longer log.")
    if in_bytes and trace.size is None:
        raise OptionError("-c is in bytes, but the log has no sizes. Name them with --size-col.")
