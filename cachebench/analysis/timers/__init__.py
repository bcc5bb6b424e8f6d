"""Timers to deploy: for each key, from a model or from a log."""

from dataclasses import replace

from cachebench.analysis.timers.per_key import calibrate_timers, timers_on
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import OptionError
from cachebench.theory.demand import catalogue_size, model_or_law, resolve
from cachebench.theory.timers import Timers, check_request, long_run_timers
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
    room = resolve(asked, catalogue_size(source), has_sizes=source.size is not None)
    if source.tables is None:
        timers = long_run_timers(source, room, policy)
        return replace(timers, other_keys=None) if model is None else timers
    if source.sample < 1:
        raise OptionError("a sample leaves most keys without timers. Fit the whole log.")
    return replace(timers_on(twin_as_read(source), source.scale, room, policy), is_twin=True)
