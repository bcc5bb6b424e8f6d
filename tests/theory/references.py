"""The theory done the slow way: each item on its own, on a grid of ages, with no lookup table."""

import numpy as np
from scipy.optimize import brentq

from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.families.empirical import Empirical

FAMILIES = {
    "pareto": make_family("pareto", 2),
    "falling": make_family("weibull", 0.5),
    "rising": make_family("erlang", 4),
    "humped": make_family("lognormal", 1),
    "wavy": Empirical((0.001, 0.01, 0.1, 0.3, 1, 2, 5), (20, 1, 6, 0.7, 3, 0.3, 0.5)),
}
EDGES = np.concatenate([[0], np.geomspace(1e-9, 1e7, 40_000)])


class Grid:
    """Narrow cells of age, each with its hazard, its mass under F and its mass under F₀."""

    def __init__(self, family):
        self.hazard = family.hazard((EDGES[1:] + EDGES[:-1]) / 2)
        self.time = np.diff(family.age_cdf(EDGES))
        self.requests = np.diff(family.gap_cdf(EDGES))

    def stored(self, policy, rate, threshold):
        """The cells in which an item is in memory, by each policy's definition."""
        if policy == "threshold":
            return rate * self.hazard > threshold
        if policy == "fixed-ttl":
            return EDGES[1:] / rate <= 1 / threshold
        profit = np.cumsum(np.append(0, rate * self.requests - threshold * self.time))
        cell = np.arange(len(self.time))
        return cell < profit.argmax() if policy == "ttl" else cell >= profit.argmin()

    def outcome(self, policy, rates, threshold):
        """The mean occupancy and the miss ratio."""
        cells = [self.stored(policy, rate, threshold) for rate in rates]
        hits = [self.requests[stored].sum() for stored in cells]
        return sum(self.time[stored].sum() for stored in cells), 1 - np.average(hits, weights=rates)

    def miss_ratio(self, policy, rates, capacity):
        """With the threshold that fills `capacity`. Across a jump, the two sides are mixed."""
        log = brentq(
            lambda log: self.outcome(policy, rates, np.exp(log))[0] - capacity, -12, 12, xtol=1e-4
        )
        sides = [self.outcome(policy, rates, np.exp(log + step)) for step in (1e-3, -1e-3)]
        return np.interp(capacity, *zip(*sides, strict=True))


def apply_timers(timers, trace):
    """Whether each request hits, from a table of timers alone."""
    rows = {row["key"]: row for row in timers.table.iter_rows(named=True)}
    keys, last, hits = trace.keys.to_list(), {}, []
    for time, item in zip(trace.spread_time.tolist(), trace.item.tolist(), strict=True):
        row = rows.get(keys[item], timers.other_keys)
        ages = [np.inf if age is None else age for name, age in row.items() if "store_" in name]
        windows = zip(ages[::2], ages[1::2], strict=True)
        hits.append(item in last and any(a <= time - last[item] < b for a, b in windows))
        last[item] = time
    return np.array(hits)
