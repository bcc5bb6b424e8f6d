"""What a rule achieves in the long run, computed a group of items at a time."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.theory.catalogue import Groups
from cachebench.theory.rules import Rule
from cachebench.theory.schedule import occupancy
from cachebench.theory.search import Bracket, find_threshold
from cachebench.theory.windows import miss_share, prefetch_share, time_share, widened
from cachebench.traffic.models.families import Family


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Groups of items, each stored in its own row of `windows`."""

    family: Family
    threshold: float
    windows: Floats
    memory: Floats
    traffic: Floats

    @cached_property
    def miss_ratio(self) -> float:
        """M = Σ λᵢ G₀(θ/λᵢ) / Σ λᵢ."""
        return min(self._per_request(miss_share(self.family, self.windows)), 1.0)

    @property
    def fetch_ratio(self) -> float:
        """Misses and prefetches, a request."""
        return self.miss_ratio + self._per_request(prefetch_share(self.family, self.windows))

    @property
    def occupancy_sd(self) -> float:
        """Items are in memory independently, so their variances add."""
        share = np.clip(time_share(self.family, self.windows), 0, 1)
        return float(np.sqrt((self.memory * share * (1 - share)).sum()))

    def _per_request(self, values: Floats) -> float:
        return float((self.traffic * values).sum() / self.traffic.sum())


def solve(rule: Rule, family: Family, groups: Groups, capacity: float) -> Bracket:
    """θ_C: where Σ (1 − G(θ/λᵢ)) falls to C."""
    return find_threshold(
        lambda threshold: occupancy(family, groups, rule.windows(groups.levels(threshold))),
        capacity,
        groups.marginal_rank(capacity),
    )


def state_at(rule: Rule, family: Family, groups: Groups, threshold: float) -> SteadyState:
    windows = rule.windows(groups.levels(threshold))
    return SteadyState(family, threshold, windows, groups.memory, groups.traffic)


def state_filling(rule: Rule, family: Family, groups: Groups, capacity: float) -> SteadyState:
    """The state of mean occupancy `capacity`. Ties are broken as `schedule.fill` breaks them."""
    bracket = solve(rule, family, groups, capacity)
    if bracket.shortfall == 0:
        return state_at(rule, family, groups, bracket.strict)
    narrow, wide = (rule.windows(groups.levels(at)) for at in (bracket.strict, bracket.loose))
    measure = partial(time_share, family)
    gain = measure(wide) - measure(narrow)
    gained = np.cumsum((groups.memory * gain)[::-1])[::-1]
    # Groups rise in rank, so those after the marginal one all take their wider windows.
    marginal = max(int(np.count_nonzero(gained >= min(bracket.shortfall, gained[0]))) - 1, 0)
    memory = float(groups.memory[marginal])
    spare = (gained[marginal] - bracket.shortfall) / gain[marginal]
    promoted = float(np.clip(memory - spare, 0, memory))

    windows = np.concatenate([narrow[: marginal + 1], wide[marginal:]])
    split = [memory - promoted, promoted]
    if groups.countable and abs(promoted - round(promoted)) > 1e-9:
        whole, fraction = divmod(promoted, 1)
        partly = widened(narrow[[marginal]], wide[[marginal]], measure, fraction * gain[marginal])
        windows = np.insert(windows, marginal + 1, partly, axis=0)
        split = [memory - whole - 1, 1, whole]

    def with_split(amounts: Floats) -> Floats:
        parts = amounts[marginal] * np.array(split) / memory
        return np.concatenate([amounts[:marginal], parts, amounts[marginal + 1 :]])

    return SteadyState(
        family, bracket.strict, windows, with_split(groups.memory), with_split(groups.traffic)
    )
