"""Each group's part in the outcome of a replay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cachebench.analysis.groups import KEY, Group, Grouping
from cachebench.simulator.policy import STAY, Cause, Outcome, Run
from cachebench.simulator.structures.reuse import first_requests
from cachebench.support.arrays import Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import kernel

_CAUSES = tuple(cause.name.lower() for cause in Cause)
_EVICTED = int(Cause.EVICTED)
_LONG_TRACE = 1_000_000


def asking_for_stays(run: Run, grouping: Grouping | None) -> Run:
    """By key on a long trace it goes without peaks, which would take longer than the replay."""
    is_long = grouping is not None and grouping.by == KEY and run.trace.requests > _LONG_TRACE
    return replace(run, logs_stays=grouping is not None, sums_stays=is_long and not run.setup.fleet)


@dataclass(frozen=True, eq=False)
class GroupScorer:
    grouping: Grouping
    first_scored: int

    def score(self, outcome: Outcome, run: Run) -> tuple[Group, ...]:
        causes, missed_bytes = self.grouping.misses(outcome, self.first_scored)
        start, end = (float(run.trace.time[at]) for at in (self.first_scored, -1))
        areas, lives, evictions, peaks = totals = np.full((4, len(causes)), np.nan)
        if (holdings := outcome.holdings) is not None:
            codes = self.grouping.codes[: len(holdings)]
            for total, name in zip(totals, ("area", "lives", "evictions"), strict=False):
                total[:] = np.bincount(codes, holdings[name], len(causes))
        elif outcome.stays is not None:
            stays, totals[:3] = frozen(outcome.stays, STAY), 0
            owners = frozen(self._owners(stays), np.int32)
            _sum_stays(stays, owners, start, end, areas, lives, evictions)
            if len(stays) and not run.sums_stays:
                exits = np.argsort(stays["left"])
                _find_peaks(stays, owners, exits, start, np.zeros(len(causes)), peaks)
        with np.errstate(invalid="ignore"):
            means, ages = areas / (end - start), lives / evictions
        return tuple(
            Group(
                name,
                self._requests[place],
                int(causes[place].sum()),
                dict(zip(_CAUSES, causes[place].tolist(), strict=True)),
                mean_occupancy=None if np.isnan(means[place]) else float(means[place]),
                eviction_age=None if np.isnan(ages[place]) else float(ages[place]),
                logged_hit_ratio=self._logged[place],
                missed_bytes=None if missed_bytes is None else int(missed_bytes[place]),
                peak_occupancy=None if np.isnan(peaks[place]) else int(peaks[place]),
            )
            for place, name in enumerate(self.grouping.names)
        )

    def _owners(self, stays: Records) -> Items:
        """By a column, a stay is of the request that brought its item.

        If a write brought it, it is of the item's first request, or else of the last group.
        """
        grouping, trace, item = self.grouping, self.grouping.trace, stays["item"]
        if grouping.by == KEY:
            return np.asarray(grouping.codes[item])
        request = np.minimum(stays["request"], trace.requests - 1)
        is_written = trace.item[request] != item
        request[is_written] = first_requests(trace).take(item[is_written], mode="clip")
        return np.where(item < trace.items, grouping.codes[request], len(grouping.names) - 1)

    @cached_property
    def _requests(self) -> list[int]:
        return list(map(int, self.grouping.count(self.first_scored)))

    @cached_property
    def _logged(self) -> list[float | None]:
        return self.grouping.logged_hit_ratios(self.first_scored)


@kernel
def _sum_stays(
    stays: Records,
    owners: Items,
    start: float,
    end: float,
    areas: Floats,
    lives: Floats,
    evictions: Floats,
) -> None:
    for place in range(len(stays)):
        stay, group = stays[place], owners[place]
        if stay["left"] >= start:
            areas[group] += stay["room"] * max(
                min(stay["left"], end) - max(stay["entered"], start), 0
            )
            if stay["left"] <= end and stay["cause"] == _EVICTED:
                lives[group] += stay["left"] - stay["entered"]
                evictions[group] += 1


@kernel
def _find_peaks(
    stays: Records, owners: Items, by_exit: Integers, start: float, held: Floats, peaks: Floats
) -> None:
    """Stays are in order of entry. What leaves at an instant goes before what enters at it."""
    gone, is_scoring = 0, False
    for place in range(len(stays) + 1):
        time = stays[place]["entered"] if place < len(stays) else max(start, stays[-1]["entered"])
        while gone < len(stays) and stays[by_exit[gone]]["left"] <= min(time, start):
            held[owners[by_exit[gone]]] -= stays[by_exit[gone]]["room"]
            gone += 1
        if not is_scoring and (time > start or place == len(stays)):
            is_scoring = True
            for group in range(len(peaks)):
                peaks[group] = held[group]
        while gone < len(stays) and stays[by_exit[gone]]["left"] <= time:
            held[owners[by_exit[gone]]] -= stays[by_exit[gone]]["room"]
            gone += 1
        if place < len(stays):
            held[owners[place]] += stays[place]["room"]
            peaks[owners[place]] = max(peaks[owners[place]], held[owners[place]])
