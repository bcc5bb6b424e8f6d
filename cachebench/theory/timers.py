"""The table that an operator deploys: for each key, the ages at which to hold it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from cachebench.support.arrays import Floats, Integers
from cachebench.support.capacity import Capacity, parse_capacities
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.result import Result
from cachebench.theory.catalogue import group_items
from cachebench.theory.demand import CacheSize, catalogue_of, model_warnings, presence_of
from cachebench.theory.rules import TIMER_POLICIES, OneTimer, Rule, rule_of
from cachebench.theory.schedule import ModelMeter, Schedule, fill, schedule_at
from cachebench.theory.windows import END, START, miss_share, time_share
from cachebench.trace import Trace
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.scale import Model

ACTIONS = ("always", "keep", "prefetch", "window", "never")


@dataclass(frozen=True)
class HeldOut:
    """What timers made in the same way from the first half of a log achieve on its second."""

    requests: int
    miss_ratio: float
    fetch_ratio: float
    mean_occupancy: float
    peak_occupancy: int
    lru_capacity: int
    """The memory that the timers really held, at which LRU has `lru_miss_ratio`."""
    lru_miss_ratio: float
    lru_miss_ratio_at_capacity: float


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
    is_twin: bool = False
    """Whether that is a twin, drawn from a model."""
    has_clock: bool = True
    """False if times count requests, and not seconds."""
    held_out: HeldOut | None = None

    @property
    def in_bytes(self) -> bool:
        return "size" in self.table.columns

    def to_polars(self) -> pl.DataFrame:
        return self.table

    def _json_fields(self) -> dict[str, Any]:
        return {
            "trace": None if self.trace is None or self.is_twin else self.trace.summary(),
            "model": self.family.summary(),
            "policy": self.policy,
            "capacity": self.capacity,
            "unit": "bytes" if self.in_bytes else "items",
            "threshold": self.threshold,
            "miss_ratio": self.miss_ratio,
            "held_out": self.held_out and asdict(self.held_out),
            "time_unit": "seconds" if self.has_clock else "requests",
            "other_keys": self.other_keys,
            "timers": self.table.to_dicts(),
        }


def long_run_timers(source: Model, cache_size: CacheSize, policy: str) -> Timers:
    """The timers whose mean occupancy is `cache_size` in the model's long run."""
    rule, presence = rule_of(policy, source.family), source.presence
    catalogue = catalogue_of(source, cache_size, per_byte=rule.per_byte)
    schedule = fill(rule, catalogue, cache_size.amount, ModelMeter(source.family, catalogue))
    in_bytes = cache_size.unit == "bytes"
    size = source.size if in_bytes else None
    if isinstance(rule, OneTimer):  # A band of rates shares its ages in mean gaps, not in seconds.
        alike = group_items(np.ones(source.items), size, largest=cache_size.amount, per_byte=False)
        schedule = schedule_at(rule, alike, schedule.threshold)
    other = schedule_of_other_keys(rule, source, schedule.threshold)
    if source.window and source.log and source.log.tick is not None:
        schedule, other = (
            each.within(source.log.tick, source.window) for each in (schedule, other)
        )
    gaps = schedule.in_seconds() * source.renewal_rate[:, None, None]
    missed = np.clip(miss_share(source.family, gaps), 0, 1)
    held = time_share(source.family, gaps) / presence
    return Timers(
        policy,
        source.family,
        int(cache_size.amount),
        None if isinstance(rule, OneTimer) else schedule.threshold,
        float(np.average(missed, weights=source.renewal_rate / presence_of(source))),
        tabulate_timers(source, schedule, 1 - missed, held, size),
        None if in_bytes else row_of_other_keys(source, other),
        (*model_warnings(source), *_sample_warnings(source)),
        has_clock=source.has_clock,
    )


def _sample_warnings(model: Model) -> tuple[str, ...]:
    if model.sample == 1:
        return ()
    return (
        f"the table lists only the {100 * model.sample:.3g}% of the keys that were sampled, and "
        "leaves memory for the others. To have timers for all, fit the whole log.",
    )


def check_request(policy: str, capacity: int | str) -> Capacity:
    """The one capacity that a table for `policy` is asked for."""
    if policy not in TIMER_POLICIES:
        raise unknown_name("timer policy", policy, TIMER_POLICIES)
    asked, *others = parse_capacities(capacity)
    if asked.is_unlimited:
        raise OptionError("-c unlimited needs no timers. Give a capacity, such as -c 10%.")
    if others:
        raise OptionError(f"-c {capacity}: a threshold is set for one capacity. Give just one.")
    return asked


def tabulate_timers(
    model: Model,
    schedule: Schedule,
    hit_probability: Floats,
    occupancy: Floats,
    size: Integers | None,
) -> pl.DataFrame:
    outcome = {"hit_probability": hit_probability, "occupancy": occupancy}
    keys = {"key": model.keys, "rate": model.rate} | ({} if size is None else {"size": size})
    return pl.DataFrame({**keys, **_columns(schedule), **outcome})


def schedule_of_other_keys(rule: Rule, model: Model, threshold: float) -> Schedule:
    """That of one key with the model's default rate."""
    return schedule_at(rule, group_items(np.array([model.default_rate])), threshold)


def row_of_other_keys(model: Model, schedule: Schedule) -> dict[str, Any]:
    return {"rate": model.default_rate, **pl.DataFrame(_columns(schedule)).row(0, named=True)}


def _columns(schedule: Schedule) -> dict[str, pl.Series]:
    seconds = schedule.in_seconds()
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
