"""The table that an operator deploys: for each key, the ages at which to hold it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cachebench.models.families import Family
from cachebench.models.scale import Model, ModelLike, zipf_model
from cachebench.support.arrays import Floats
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacity, parse_capacities
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.result import Result
from cachebench.theory.catalogue import group_items
from cachebench.theory.demand import model_or_law, model_warnings, resolve
from cachebench.theory.rules import TIMER_POLICIES, OneTimer, rule_of
from cachebench.theory.schedule import ModelMeter, Schedule, fill, schedule_at
from cachebench.theory.windows import END, START, merged, miss_share, time_share
from cachebench.trace import Trace

ACTIONS = ("always", "keep", "prefetch", "window", "never")


@dataclass(frozen=True, eq=False, repr=False)
class Timers(Result):
    """One row a key. It is stored while `store_from` ≤ its age in seconds < `store_until`.

    A null `store_from` means never, and a null `store_until` means until the next request. Further
    windows, if any key has them, are `store_from_2`, `store_until_2` and so on.
    """

    view = "timers"
    policy: str
    family: Family
    capacity: int
    threshold: float | None
    """In requests a second (a byte, with sizes). None for `fixed-ttl`, which has no use for one."""
    miss_ratio: float
    table: pl.DataFrame
    other_keys: dict[str, Any] | None
    """The timers of a key that the table lacks. None if there is none, or if its size decides."""
    warnings: tuple[str, ...]
    trace: Trace | None = None
    """The log that the timers were calibrated and measured on, if any."""

    @property
    def in_bytes(self) -> bool:
        return "size" in self.table.columns

    def to_polars(self) -> pl.DataFrame:
        return self.table

    def _json_fields(self) -> dict[str, Any]:
        return {
            "trace": self.trace and self.trace.summary(),
            "model": self.family.summary(),
            "policy": self.policy,
            "capacity": self.capacity,
            "unit": "bytes" if self.in_bytes else "items",
            "threshold": self.threshold,
            "miss_ratio": self.miss_ratio,
            "other_keys": self.other_keys,
            "timers": self.table.to_dicts(),
        }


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
    """Each key's timers under `policy`, for a mean occupancy of `capacity` items in the long run.

    The traffic is `model`, or else `family` and `shape` over `items` keys with Zipf rates.
    """
    asked = check_request(policy, capacity)
    source = model_or_law(model, family, shape, zipf, items)
    if not isinstance(source, Model):
        if items is None:
            raise OptionError("a table of timers has a row a key. Say how many with --items.")
        source = zipf_model(*source, items)

    room = int(resolve(asked, source.items))
    rule, presence = rule_of(policy, source.family), source.presence
    catalogue = group_items(source.rate, presence=presence)
    schedule = fill(rule, catalogue, room, ModelMeter(source.family, catalogue))
    if isinstance(rule, OneTimer):  # A band of rates shares its ages in mean gaps, not in seconds.
        schedule = schedule_at(rule, group_items(np.ones(source.items)), schedule.threshold)
    gaps = _in_seconds(schedule) * source.rate[:, None, None]
    missed = np.clip(miss_share(source.family, gaps), 0, 1)
    return Timers(
        policy,
        source.family,
        room,
        None if isinstance(rule, OneTimer) else schedule.threshold,
        float(np.average(missed, weights=source.rate / presence)),
        tabulate_timers(source, schedule, 1 - missed, time_share(source.family, gaps) / presence),
        None if model is None else timers_of_other_keys(policy, source, schedule.threshold),
        model_warnings(source),
    )


def check_request(policy: str, capacity: int | str) -> Capacity:
    """The one capacity that a table for `policy` is asked for."""
    if policy not in TIMER_POLICIES:
        raise unknown_name("timer policy", policy, TIMER_POLICIES)
    asked, *others = parse_capacities(capacity)
    if others:
        raise OptionError(f"-c {capacity}: a table of timers is for one capacity. Give just one.")
    return asked


def tabulate_timers(
    model: Model, schedule: Schedule, hit_probability: Floats, occupancy: Floats
) -> pl.DataFrame:
    outcome = {"hit_probability": hit_probability, "occupancy": occupancy}
    return pl.DataFrame({"key": model.keys, "rate": model.rate, **_columns(schedule), **outcome})


def timers_of_other_keys(policy: str, model: Model, threshold: float) -> dict[str, Any]:
    """The row of a key with the model's default rate."""
    catalogue = group_items(np.array([model.default_rate]))
    schedule = schedule_at(rule_of(policy, model.family), catalogue, threshold)
    return {"rate": model.default_rate, **pl.DataFrame(_columns(schedule)).row(0, named=True)}


def _in_seconds(schedule: Schedule) -> Floats:
    with np.errstate(over="ignore"):
        return merged(schedule.windows)[schedule.row] / schedule.rate[:, None, None]


def _columns(schedule: Schedule) -> dict[str, pl.Series]:
    seconds = _in_seconds(schedule)
    columns = {"action": _actions(seconds)}
    for window in range(seconds.shape[1]):
        suffix = f"_{window + 1}" if window else ""
        for name, edge in (("store_from", START), ("store_until", END)):
            columns[name + suffix] = pl.Series(seconds[:, window, edge]).replace(np.inf, None)
    return columns


def _actions(seconds: Floats) -> pl.Series:
    start, end = seconds[:, 0, START], seconds[:, 0, END]
    cases = {
        "never": start == np.inf,
        "window": np.isfinite(seconds[:, 1:, START]).any(axis=1),
        "always": (start == 0) & (end == np.inf),
        "keep": start == 0,
        "prefetch": end == np.inf,
    }
    action = np.select(
        list(cases.values()), [ACTIONS.index(name) for name in cases], ACTIONS.index("window")
    )
    return pl.Series(ACTIONS).gather(action)
