"""Schedules: for every item, the ages at which it is stored, chosen to fill a capacity."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.theory.catalogue import Catalogue, Groups
from cachebench.theory.rules import Rule
from cachebench.theory.search import Bracket, find_threshold
from cachebench.theory.windows import merged, time_share, widened
from cachebench.traffic.models.families import Family


@dataclass(frozen=True, eq=False)
class Schedule:
    """Item i is stored at the ages `windows[row[i]] / rate[i]`, in seconds."""

    threshold: float
    windows: Floats
    row: Items
    rate: Floats

    def joined(self, other: "Schedule") -> "Schedule":
        """These items, and then those of `other`."""
        return Schedule(
            self.threshold,
            np.concatenate([self.windows, other.windows]),
            np.concatenate([self.row, other.row + len(self.windows)]),
            np.concatenate([self.rate, other.rate]),
        )

    def in_seconds(self) -> Floats:
        """Each item's windows."""
        with np.errstate(over="ignore"):
            return merged(self.windows)[self.row] / self.rate[:, None, None]

    def within(self, tick: float, length: float) -> "Schedule":
        """With ages that a log cannot show made 0 if below its `tick`, or infinite if too long."""
        ages = self.in_seconds()
        ages[ages < tick], ages[ages > length] = 0, np.inf
        items = len(self.rate)
        return Schedule(self.threshold, ages, np.arange(items, dtype=np.int32), np.ones(items))

    def select(self, items: Integers) -> "Schedule":
        return Schedule(self.threshold, self.windows, self.row[items], self.rate[items])


class Meter(Protocol):
    """Measures mean occupancy: as a model expects it, or as it is on some requests."""

    width: ClassVar[float]
    slack: ClassVar[float]
    """The precision that a search can afford: see `find_threshold`."""

    def total(self, windows: Floats) -> float:
        """The occupancy of the catalogue, with one row of `windows` a group."""

    def each(self, windows: Floats, row: Items, items: Integers) -> Floats:
        """The occupancy of each of `items`, with its `row` of `windows`."""


@dataclass(frozen=True)
class ModelMeter:
    family: Family
    catalogue: Catalogue
    width: ClassVar[float] = 1e-11
    slack: ClassVar[float] = 0.0

    def total(self, windows: Floats) -> float:
        return occupancy(self.family, self.catalogue.groups, windows)

    def each(self, windows: Floats, row: Items, items: Integers) -> Floats:
        return time_share(self.family, windows)[row] * self.catalogue.memory[items]


def occupancy(family: Family, groups: Groups, windows: Floats) -> float:
    return float((groups.memory * time_share(family, windows)).sum())


def schedule_at(rule: Rule, catalogue: Catalogue, threshold: float) -> Schedule:
    windows = rule.windows(catalogue.groups.levels(threshold))
    return Schedule(threshold, windows, catalogue.group, catalogue.rate)


def fill(rule: Rule, catalogue: Catalogue, capacity: float, meter: Meter) -> Schedule:
    """The schedule whose mean occupancy is `capacity`, or that stores all if all is less."""
    groups = catalogue.groups
    bracket = find_threshold(
        lambda threshold: meter.total(rule.windows(groups.levels(threshold))),
        capacity,
        groups.marginal_rank(capacity),
        width=meter.width,
        slack=meter.slack,
    )
    if bracket.shortfall == 0:
        return schedule_at(rule, catalogue, bracket.strict)
    return _break_ties(rule, catalogue, bracket, meter)


def _break_ties(rule: Rule, catalogue: Catalogue, bracket: Bracket, meter: Meter) -> Schedule:
    """Give tied items their wider windows, by rank and then by number, until the memory is used.

    The first item that does not fit gets as much of them as does.
    """
    narrow = rule.windows(catalogue.groups.levels(bracket.strict))
    wide = rule.windows(catalogue.groups.levels(bracket.loose))
    tied = np.flatnonzero((narrow != wide).any(axis=(1, 2))[catalogue.group])
    tied = tied[np.argsort(-catalogue.rank[tied], kind="stable")]
    group = catalogue.group[tied]
    gained = np.cumsum(meter.each(wide, group, tied) - meter.each(narrow, group, tied))
    rounding = 1e-9 * bracket.shortfall
    whole = int(np.searchsorted(gained, bracket.shortfall + rounding, side="right"))

    row = catalogue.group.copy()
    row[tied[:whole]] += len(narrow)
    tables = [narrow, wide]
    left = bracket.shortfall - (gained[whole - 1] if whole else 0)
    if whole < len(tied) and left > rounding:
        last = [whole]
        measure = partial(meter.each, row=np.zeros(1, np.int32), items=tied[last])
        tables.append(widened(narrow[group[last]], wide[group[last]], measure, left))
        row[tied[last]] = 2 * len(narrow)
    return Schedule(bracket.strict, np.concatenate(tables), frozen(row, np.int32), catalogue.rate)
