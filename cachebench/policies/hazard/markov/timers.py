"""Timers under the Markov model: an item is held at the ages at which its level passes a cutoff.

Ages and occupancy both count requests, so room cannot be borrowed from idle hours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.markov.filtered import FilteredTrace, Waits, calibration_of
from cachebench.policies.hazard.worth import (
    Levels,
    Weights,
    Worth,
    hazard,
    kept_from_request,
    kept_until_request,
    shift_of,
    worth_at,
)
from cachebench.simulator.buffers import as_index, report_progress, size_of
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.chance import scramble
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.compiled import inline, kernel
from cachebench.support.compiled.lanes import Singles
from cachebench.support.spilling import long_array
from cachebench.theory.price import net_hits, priced_hazard
from cachebench.trace import kept_share, logged_requests
from cachebench.trace.events import Codes
from cachebench.traffic.models.markov.filtering import bin_of

_UNSET = 2**30
_ENOUGH_WAITS = 1_000_000


class Cutoff(NamedTuple):
    level: int
    share: float
    """Of the waits at exactly that level, the share that are held, so that the capacity is met."""


class _Switches(NamedTuple):
    """The latest answers for each outlook: a row for waits that win ties, and one for the rest."""

    least: Items
    """The lowest level that is held."""
    bins: Codes
    """A count, then the bins of age at which the item is loaded and dropped, in turn."""


@dataclass(frozen=True)
class TimerWorth:
    """The `Worth` of a timer policy for which a prefetch costs `price` hits."""

    policy: str
    price: float

    def __call__(self, hits: Singles, time: Singles) -> Singles:
        if self.policy == "ttl":
            return kept_from_request(hits, time)
        exact = hits.astype(np.float64)
        if self.policy == "prefetch":
            return kept_until_request(net_hits(exact, self.price).astype(np.float32), time)
        if self.price == 0:
            return hazard(hits, time)
        return priced_hazard(exact, time.astype(np.float64), self.price).astype(np.float32)


def replay_timers(run: Run, filtered: FilteredTrace, worth: Worth) -> Outcome:
    trace, weights = run.trace, Weights.of(run)
    waits, cutoff = filtered.waits(worth, weights.shift), _calibrate(run, worth, weights)
    hits, change = long_array(trace.requests, np.bool_), long_array(trace.requests + 1, np.int64)
    follow = waits, weights.room, cutoff, _make_switches(waits), run.first_scored
    prefetches = _follow(*follow, 1, hits, change, run.progress)
    held = np.cumsum(change, out=change)[run.first_scored : -1]
    known = calibration_of(run).trace
    pace = logged_requests(known) / known.duration if known.has_clock and known.duration else 1.0
    threshold = worth_at(cutoff.level) * weights.unit * pace if cutoff != (0, 1) else 0.0
    return Outcome(hits, prefetches, float(held.mean()), int(held.max()), threshold)


def estimate_prefetches(run: Run, filtered: FilteredTrace, worth: Worth) -> int:
    """Those of `replay_timers`. On a long trace, they are counted after some of the requests."""
    weights, step = Weights.of(run), run.trace.requests // _ENOUGH_WAITS | 1
    waits, cutoff = filtered.waits(worth, weights.shift), _calibrate(run, worth, weights)
    follow = waits, weights.room, cutoff, _make_switches(waits), run.first_scored
    return step * _follow(*follow, step, np.zeros(0, np.bool_), np.zeros(0, np.int64), run.progress)


def _make_switches(waits: Waits) -> _Switches:
    rows, bins = 2 * len(waits.levels), len(waits.edges)
    return _Switches(np.full(rows, _UNSET, np.int32), np.zeros((rows, bins + 1), np.uint8))


def _calibrate(run: Run, worth: Worth, weights: Weights) -> Cutoff:
    """The cutoff at which the mean occupancy is the capacity."""
    known = calibration_of(run)
    capacity = float(run.capacity)
    if run.beliefs.training is None and run.beliefs.model is not None:
        weights = weights.of_twin(run, known.trace)
        capacity *= run.beliefs.model.sample / kept_share(run.trace)

    def measure() -> Floats:
        waits = known.waits(worth, weights.shift)
        held = np.zeros(waits.top + 1)
        if len(waits.shift):
            _measure(waits, weights.room, held, run.progress)
        else:
            time = known.memo.get("time in bins", lambda: _time_in_bins(waits))
            held += np.bincount(waits.levels.ravel(), time.ravel(), len(held))
        return held / known.trace.requests

    held = known.memo.get((worth, weights.name), measure)
    at_least = np.cumsum(held[::-1])[::-1]
    if at_least[0] <= capacity:
        return Cutoff(0, 1.0)
    level = int(np.flatnonzero(at_least > capacity)[-1])
    return Cutoff(level, float(1 - (at_least[level] - capacity) / held[level]))


def _time_in_bins(waits: Waits) -> Floats:
    """The requests that the waits of each outlook spend in each bin of age, added up."""
    ended, time = np.zeros(waits.levels.shape, np.int32), np.zeros(waits.levels.shape)
    _add_up_waits(waits, ended, time)
    return time


@kernel
def _add_up_waits(waits: Waits, ended: Items, time: Floats) -> None:
    items, gaps, outlook, edges, _, _ = waits
    for now in range(len(items)):
        last = min(gaps[now], len(items) - 1 - now)
        row, reached = as_index(outlook[now]), as_index(bin_of(edges, last))
        ended[row, reached] += last > 0
        time[row, reached] += last + 1 - edges[reached]
    for row in range(len(time)):
        longer = 0
        for reached in range(len(edges) - 1, 0, -1):
            longer += ended[row, reached]
            time[row, reached - 1] += longer * (edges[reached] - edges[reached - 1])


@kernel
def _measure(waits: Waits, room: Integers, held: Floats, progress: Integers) -> None:
    """Add up, for each level, the room times the requests spent at it."""
    items, gaps, outlook, edges, levels, shift = waits
    for now in range(len(items)):
        report_progress(progress, now)
        row, base, size = (
            levels[outlook[now]],
            shift_of(shift, items[now]),
            size_of(room, items[now]),
        )
        end = min(gaps[now], len(items) - 1 - now) + 1
        for reached in range(len(edges)):
            until = min(edges[reached + 1], end) if reached + 1 < len(edges) else end
            held[np.uint16(row[reached] + base)] += float(size) * (until - edges[reached])
            if until == end:
                break


@kernel
def _follow(
    waits: Waits,
    room: Integers,
    cutoff: Cutoff,
    switches: _Switches,
    first_scored: int,
    step: int,
    hits: Flags,
    change: Integers,
    progress: Integers,
) -> int:
    """`change` gets the change in occupancy that each request finds. Return the prefetches.

    It follows the wait after one request in `step`. `hits` and `change` may both be empty.
    """
    items, gaps, outlook, edges, levels, shift = waits
    prefetches = 0
    for now in range(0, len(items), step):
        report_progress(progress, now)
        item, row = as_index(items[now]), as_index(outlook[now])
        size = size_of(room, item)
        if size == 0:
            continue
        loses_ties = (scramble(now) & 0xFFFFFF) >= cutoff.share * 2**24
        least, place = cutoff.level + loses_ties - shift_of(shift, item), 2 * row + loses_ties
        last, bins = min(gaps[now], len(items) - 1 - now), switches.bins[as_index(place)]
        if switches.least[as_index(place)] != least:
            switches.least[as_index(place)] = least
            _list_switches(levels[row], least, bins)
        is_held = False
        for number in range(1, bins[0] + 1):
            age = edges[bins[number]]
            if age > last:
                break
            is_held = not is_held
            if len(hits):
                change[as_index(now + age)] += size if is_held else -size
            prefetches += is_held & (age > 1) & (now + age >= first_scored)
        if len(hits):
            change[as_index(now + 1)] -= size * hits[now]  # Its last stay ends with this request.
            if is_held and last == gaps[now]:
                hits[as_index(now + last)] = True
    return prefetches


@inline
def _list_switches(levels: Levels, least: int, bins: Codes) -> None:
    count, was_held = 0, False
    for reached in range(len(levels)):
        is_held = levels[reached] >= least
        bins[as_index(count + 1)] = reached
        count, was_held = count + (is_held != was_held), is_held
    bins[0] = count
