"""Each item's rate: its posterior, given its own requests and the popularity of all."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from cachebench.support import progress
from cachebench.support.arrays import Floats, Integers
from cachebench.support.deferred import special
from cachebench.trace import Trace
from cachebench.traffic.fitting.diagnostics import FitVerdict
from cachebench.traffic.fitting.likelihood import Evidence
from cachebench.traffic.fitting.search import Estimate
from cachebench.traffic.fitting.tally import GapTally, Resolution

# The likeliest popularity is a few spikes. Unblurred, it would make rare items' rates look certain.
_BLUR = np.array([1, 4, 6, 4, 1]) / 16
# A rate is its posterior mean, up to this many times the geometric mean. Beyond that, the mean
# rests on a slight chance that the item is very hot.
_MOST_SKEW = 1.25
_Z = 1.96
_CHUNK_ITEMS = 2**11
_ALL = slice(None)
_PROBED_ITEMS, _SLIGHT_SHARE, _SPARE_RATES, _FEW_REQUESTS = 256, 1e-4, 4, 8
_STRAY_SHARE = 1e-3  # With more at the ends of its rates, an item is weighed again at them all.
_PARTS = 8
_TAIL = 0.009  # Of a normal, beyond where Student's t for so few parts leaves 2.5%.
_LEAST_TRAFFIC, _MOST_TRAFFIC = 0.85, 1.1  # What a model's rates must add up to, over the log's.
_HOTTEST, _MOST_STRAY = 10, 0.15  # How far an unchecked model may move the busiest keys' counts.


@dataclass(frozen=True, eq=False)
class Rates:
    """In requests a second."""

    rate: Floats
    low: Floats
    high: Floats
    """With `low`, a 95% interval."""
    default: float
    """For an item that is first requested after the log ends."""


def posterior_rates(tally: GapTally, estimate: Estimate, *, quick: bool = False) -> Rates:
    """If `quick`, each item is weighed only at the rates that items of about its count have."""
    lattice = estimate.form.lattice
    table, log_pace = lattice.table(estimate.curve), lattice.log_pace
    popularity = np.convolve(estimate.popularity, _BLUR, "same")
    functions = np.stack([np.exp(log_pace), log_pace, log_pace**2], axis=1)
    moments = np.empty((len(tally.requests), 3))

    def shares(item: Integers, rates: slice) -> Floats:
        columns = np.ascontiguousarray(table[:, rates])
        evidence = Evidence.of(tally.histograms(item), columns, averaged=False)
        return evidence.posterior(popularity[rates]).astype(np.float64)

    def estimate_chunk(item: Integers, rates: slice) -> int:
        share = shares(item, rates)
        moments[item] = share @ functions[rates] / share.sum(axis=1, keepdims=True)
        if rates != _ALL and len(astray := item[share[:, 0] + share[:, -1] > _STRAY_SHARE]):
            estimate_chunk(astray, _ALL)
        return len(item)

    chunks = (
        (item[first : first + _CHUNK_ITEMS], rates)
        for item, rates in (
            _by_count(tally, shares) if quick else [(np.arange(len(moments)), _ALL)]
        )
        for first in range(0, len(item), _CHUNK_ITEMS)
    )
    with progress.task("Estimating rates", len(moments)) as update, ThreadPoolExecutor(2) as pool:
        for done in accumulate(pool.map(lambda chunk: estimate_chunk(*chunk), chunks)):
            update(done)
    mean, middle, square = moments.T
    mean = np.exp(middle) * np.clip(mean / np.exp(middle), 1, _MOST_SKEW)
    reach = _Z * np.sqrt(np.maximum(square - middle**2, 0))
    low, high = np.exp(middle - reach), np.maximum(np.exp(middle + reach), mean)
    unit = estimate.form.family(estimate.point)[1] / tally.clock.window

    def in_seconds(pace: Floats) -> Floats:
        # Where time counts requests, gaps were taken to be rounded up, and no rate exceeds 1.
        return -np.expm1(-unit * pace) if tally.clock.counts_requests else unit * pace

    default = float(in_seconds(_newcomer_pace(estimate, table)))
    return Rates(in_seconds(mean), in_seconds(low), in_seconds(high), default)


def _by_count(
    tally: GapTally, shares: Callable[[Integers, slice], Floats]
) -> Iterator[tuple[Integers, slice]]:
    """Items by the octave of their count, each with the rates that a sample of them may have.

    The posterior of an item with few requests is so wide that every second rate will do.
    """
    octave = np.frexp(tally.requests)[1].astype(np.uint8)
    ends = np.cumsum(np.bincount(octave))
    for item in np.split(np.argsort(octave, kind="stable"), ends[:-1]):
        if len(item) <= _CHUNK_ITEMS:
            yield item, _ALL
            continue
        mass = np.abs(shares(item[:: len(item) // _PROBED_ITEMS], _ALL)).mean(axis=0)
        likely = np.flatnonzero(mass > _SLIGHT_SHARE)
        step = 2 if tally.requests[item[0]] < _FEW_REQUESTS else 1
        yield item, slice(max(likely[0] - _SPARE_RATES, 0), likely[-1] + _SPARE_RATES + 1, step)


def counted_rates(requests: Integers, window: float) -> Rates:
    """Requests over time, with the exact Poisson interval: all that a scant trace supports."""
    count, which = np.unique(requests, return_inverse=True)
    low, high = (
        special.gammaincinv(count, 0.025)[which],
        special.gammaincinv(count + 1, 0.975)[which],
    )
    return Rates(requests / window, low / window, high / window, 0.5 / window)


def long_run_rates(modelled: Rates, trace: Trace, verdict: FitVerdict) -> Rates:
    """The model's rates where it accounts for the log's requests, and otherwise the counted ones.

    A family can explain keys that fall silent only by gaps far longer than the log. Its rates are
    then a small part of the traffic, and say nothing of how often a key is requested. Even a
    true model of sparse traffic leaves much of it to keys that the log does not show.
    """
    window = Resolution.of(trace).window
    if verdict.is_rejected:
        return _counted_in_clumps(trace, window, modelled.default)
    expected = modelled.rate * window
    hottest = np.argpartition(-trace.counts, min(_HOTTEST, trace.items) - 1)[:_HOTTEST]
    strays = np.abs(expected[hottest] / trace.counts[hottest] - 1).max() > _MOST_STRAY
    adds_up = _LEAST_TRAFFIC <= expected.sum() / trace.requests <= _MOST_TRAFFIC
    if adds_up and (verdict.bound == "yes" or not strays):
        return modelled
    counted = _counted_in_clumps(trace, window, modelled.default)
    low, high = np.minimum(counted.low, modelled.low), np.maximum(counted.high, modelled.high)
    return replace(counted, low=low, high=high)


def _counted_in_clumps(trace: Trace, window: float, default: float) -> Rates:
    """Requests over time, with an interval that assumes no family of gaps.

    Requests that come in clumps say less than as many independent ones, so the count is first
    divided by its dispersion over parts of the log.
    """
    edges = np.searchsorted(trace.time, trace.time[0] + np.arange(1, _PARTS) * window / _PARTS)
    squares = sum(
        np.bincount(part, minlength=trace.items) ** 2 for part in np.split(trace.item, edges)
    )
    clump = np.maximum((_PARTS * squares / trace.counts - trace.counts) / (_PARTS - 1), 1)
    counts, clumps = np.geomspace(1, trace.requests, 256), trace.counts / clump
    low = np.interp(clumps, counts, special.gammaincinv(counts, _TAIL) / counts)
    high = np.interp(clumps, counts, special.gammaincinv(counts + 1, 1 - _TAIL) / counts)
    rate = trace.counts / window
    highest = np.inf if trace.has_clock else 1
    return Rates(rate, rate * low, np.minimum(rate * high, highest), default)


def _newcomer_pace(estimate: Estimate, table: Floats) -> Floats:
    """The one pace that best explains the items that a second log of the same length would add.

    For each item seen at the rate λ, that log adds F(2λT) / F(λT) − 1.
    """
    pace = np.exp(estimate.form.lattice.log_pace)
    family, stretch = estimate.form.family(estimate.point)
    added = family.age_cdf(2 * stretch * pace) / family.age_cdf(stretch * pace) - 1
    cells = np.maximum(estimate.cells, 0) @ (np.maximum(added, 0) + 1e-9 / pace**2)
    return np.asarray(pace[(cells @ table).argmax()])
