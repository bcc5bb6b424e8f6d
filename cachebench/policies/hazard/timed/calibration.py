"""The table of timers that a timer policy follows when it is fitted and calibrated on a log."""

from typing import Any, cast

import numpy as np
import polars as pl

from cachebench.fitting import fit
from cachebench.policies.hazard.timed.policy import TimerPolicy
from cachebench.policies.hazard.timed.stays import follow
from cachebench.policies.hazard.timed.timelines import occupancies, timelines_of
from cachebench.policies.policy import Beliefs, Run
from cachebench.policies.registry import make_policy
from cachebench.readers import TraceLike, as_trace
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import InputError, OptionError
from cachebench.theory.timers import Timers, check_request, tabulate_timers, timers_of_other_keys
from cachebench.trace import Trace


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

    They are the timers that `replay` follows without a model. Hit probabilities and occupancies are
    measured on the trace. `family` and `shape` are as for `fit`, and `reading` as for `read_trace`.
    """
    asked = check_request(policy, capacity)
    trace = as_trace(trace, **reading)
    _check_trace(trace, asked.in_bytes)
    fitted = fit(trace, family=family, shape=shape)
    model, room = fitted.model, asked.resolve(trace.items)
    run = Run(trace, room, asked.in_bytes, beliefs=Beliefs(model, model.rate, trace))
    schedule = cast(TimerPolicy, make_policy(policy)).schedule(run)

    hits = np.bincount(trace.item[follow(schedule, run).hits], minlength=trace.items)
    held = occupancies(
        timelines_of(trace), schedule.windows, schedule.row, np.arange(trace.items), schedule.rate
    )
    table = tabulate_timers(model, schedule, hits / trace.counts, held)
    if asked.in_bytes:
        table.insert_column(table.get_column_index("action"), pl.Series("size", run.sizes))
    return Timers(
        policy,
        model.family,
        room,
        None if policy == "fixed-ttl" else schedule.threshold,
        (trace.requests - int(hits.sum())) / trace.requests,
        table,
        None if asked.in_bytes else timers_of_other_keys(policy, model, schedule.threshold),
        tuple(dict.fromkeys([*trace.source.warnings, *fitted.warnings])),
        trace,
    )


def _check_trace(trace: Trace, in_bytes: bool) -> None:
    if trace.sample is not None:
        raise OptionError("a sample leaves most keys without timers. Give the whole log.")
    if trace.duration == 0:
        raise InputError("the requests span no time, so no timer can be set. Give a longer log.")
    if in_bytes and trace.size is None:
        raise OptionError("-c is in bytes, but the log has no sizes. Name them with --size-col.")
