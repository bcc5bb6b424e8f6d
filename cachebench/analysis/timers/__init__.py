"""Timers to deploy, from a model or from a log.

per_key      each key's own timers, from the paper's model
by_pattern   an idle time for each of a few patterns of keys
choosing     how those patterns and times are chosen
uses         the hits and memory that idle times give on a log
"""

from dataclasses import replace
from typing import Any, overload

from cachebench.analysis.timers.by_pattern import TimerRules, rules_on
from cachebench.analysis.timers.per_key import fitted_timers, timers_on
from cachebench.io.readers import TraceLike, as_trace
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import InputError, OptionError
from cachebench.theory.demand import catalogue_size, model_or_law, resolve
from cachebench.theory.timers import Timers, check_request, long_run_timers
from cachebench.trace import Trace
from cachebench.traffic.models.scale import Model, ModelLike, zipf_model
from cachebench.traffic.models.synthesis import twin_as_read

__all__ = ["calibrate_timers", "plan_timers"]


def plan_timers(
    model: ModelLike | None = None,
    capacity: int | str = DEFAULT_CAPACITY,
    *,
    policy: str = "threshold",
    family: str | None = None,
    shape: float | None = None,
    zipf: float | None = None,
    items: int | str | None = None,
) -> Timers:
    """Each key's timers under `policy`, for a mean occupancy of `capacity` in the long run.

    The traffic is `model`, or else `family` and `shape` over `items` keys with Zipf rates. A Markov
    model has no long run, so its timers are calibrated and measured on a twin of its log.
    """
    asked = check_request(policy, capacity)
    source = model_or_law(model, family, shape, zipf, items)
    if not isinstance(source, Model):
        if items is None:
            raise OptionError("a table of timers has a row a key. Say how many with --items.")
        source = zipf_model(*source, items)
    cache_size = resolve(asked, catalogue_size(source), has_sizes=source.size is not None)
    if source.tables is None:
        timers = long_run_timers(source, cache_size, policy)
        return replace(timers, other_keys=None) if model is None else timers
    if source.sample < 1:
        raise OptionError("a sample leaves most keys without timers. Fit the whole log.")
    return replace(timers_on(twin_as_read(source), source.scale, cache_size, policy), is_twin=True)


@overload
def calibrate_timers(
    trace: TraceLike, capacity: int | str = ..., *, by: None = None, **options: Any
) -> Timers: ...
@overload
def calibrate_timers(
    trace: TraceLike, capacity: int | str = ..., *, by: str, **options: Any
) -> TimerRules: ...
def calibrate_timers(
    trace: TraceLike,
    capacity: int | str = DEFAULT_CAPACITY,
    *,
    by: str | None = None,
    policy: str = "threshold",
    family: str | None = None,
    shape: float | None = None,
    **reading: Any,
) -> Timers | TimerRules:
    """Timers for a mean occupancy of `capacity` on `trace`. `held_out` is their fair test.

    With `by="key"`, they are at most 25 rules, each a pattern of keys and an idle time. Otherwise
    each key has its own under `policy`, with `family` and `shape` as for `fit`. `reading` is as for
    `read_trace`.
    """
    asked = check_request(policy, capacity)
    if by not in (None, "key"):
        raise OptionError(f"--by {by}: rules are for patterns of keys. Give --by key.")
    if by and (policy not in ("threshold", "ttl") or family is not None or shape is not None):
        raise OptionError(
            "--by key sets idle times from the log's own gaps. Leave out -p, --family and --shape."
        )
    trace = as_trace(trace, **reading)
    _check_trace(trace, asked.in_bytes)
    cache_size = resolve(asked, trace.items, has_sizes=True)
    return (
        rules_on(trace, cache_size)
        if by
        else fitted_timers(trace, cache_size, policy, family, shape)
    )


def _check_trace(trace: Trace, in_bytes: bool) -> None:
    if trace.sample is not None:
        raise OptionError("a sample leaves most keys without timers. Give the whole log.")
    if trace.duration == 0:
        raise InputError("the requests span no time, so no timer can be set. Give a longer log.")
    if in_bytes and trace.size is None:
        raise OptionError("-c is in bytes, but the log has no sizes. Name them with --size-col.")
