"""What reaches the origin: its bytes, its busiest second, and how long requests wait for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cachebench.simulator.buffers import look_ahead_in
from cachebench.simulator.events import filled_latencies, stream_of
from cachebench.simulator.policy import REFETCH, Answer, Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes

_WAITED, _REVALIDATED = int(Answer.WAITED), int(Answer.REVALIDATED)
_STRIDE = 64  # A busy second's end is found without reading every time.


@dataclass(frozen=True)
class OriginLoad:
    """Over the scored requests. None stands for a figure that does not apply or is not counted."""

    stale_hits: int | None = None
    waited_hits: int | None = None
    origin_bytes: int | None = None
    peak_fetch_rate: int | None = None
    """The most fetches that began in one second of the clock."""
    mean_wait: float | None = None
    """Seconds that a request waits for the origin, where a hit counts as none."""


def countable(amount: float) -> int | None:
    """None for a count too large for a table's column of integers."""
    return round(amount) if amount < 2**63 else None


def request_sizes(run: Run) -> Integers | None:
    """The size of each request's version of its item, where sizes change."""
    if run.trace.details.size is None:
        return None
    stream = stream_of(run, with_versions=True)
    return run.shared.get(
        ("request sizes", run.trace, run.setup.writes),
        lambda: frozen(stream.bytes[stream.of_requests(stream.versions)], np.int64),
    )


def measure_load(
    run: Run, outcome: Outcome, missed_bytes: float | None, scale: float
) -> OriginLoad:
    """`scale` turns the counts of a sample into those of the whole log."""
    trace, first = run.trace, run.first_scored
    hits = frozen(outcome.hits, np.bool_)
    answers = frozen([] if outcome.answers is None else outcome.answers, np.uint8)
    load = OriginLoad(mean_wait=_mean_wait(run, hits, answers))
    if len(answers):
        counts = np.bincount(answers[first:], None, len(Answer)) * scale
        stale, waited = round(counts[Answer.STALE]), round(counts[Answer.WAITED])
        load = replace(load, stale_hits=stale, waited_hits=waited)
    refetches = outcome.refetches
    if refetches is None and outcome.prefetches != 0:
        return load
    refetches = np.zeros(0, REFETCH) if refetches is None else refetches
    refetches = refetches[np.searchsorted(refetches["time"], trace.time[first]) :]
    if trace.has_clock and trace.sample is None:
        refetched = frozen(refetches["time"], np.float64)
        load = replace(
            load, peak_fetch_rate=_peak_rate(trace.time[first:], hits[first:], refetched)
        )
    if missed_bytes is None:
        return load
    if len(answers) or outcome.fetched_bytes is not None:
        has_no_body = hits | (answers == _REVALIDATED) if len(answers) else hits
        missed_bytes = weigh_bytes(run, has_no_body, outcome.fetched_bytes)[0]
    moved = missed_bytes + refetches["bytes"].sum(dtype=float)
    return replace(load, origin_bytes=countable(moved * scale))


def weigh_bytes(run: Run, hits: Flags, sizes: Integers | None = None) -> tuple[float, float]:
    """The bytes of the scored misses, and of all scored requests. `sizes` are by request."""
    trace, first = run.trace, run.first_scored
    if (sizes := request_sizes(run) if sizes is None else sizes) is not None:
        return _add_up(frozen(sizes[first:], np.int64), frozen(hits[first:], np.bool_))
    largest = trace.size
    assert largest is not None
    by_item = run.shared.get(("sizes as weights", trace), lambda: frozen(largest, np.float64))
    return weigh(trace.item[first:], by_item, frozen(hits[first:], np.bool_))


def _mean_wait(run: Run, hits: Flags, answers: Codes) -> float | None:
    trace, latency = run.trace, run.setup.latency
    if latency:
        each = frozen([], np.float64)
    elif (logged := trace.details.latency) is not None:
        name = "latencies of requests", trace
        each = run.shared.get(name, lambda: filled_latencies(trace.item, logged, trace.items))
    else:
        return None
    arguments = trace.item, trace.time, hits, answers, each, float(latency or 0), run.first_scored
    return _sum_waits(*arguments, np.zeros(trace.items)) / (trace.requests - run.first_scored)


@kernel
def weigh(items: Items, weights: Floats, hits: Flags) -> tuple[float, float]:
    """The weight of the misses, and of all the requests."""
    missed = requested = 0.0
    for now in range(len(items)):
        requested += weights[items[now]]
        missed += weights[items[now]] * (1 - hits[now])
    return missed, requested


@kernel
def _add_up(sizes: Integers, hits: Flags) -> tuple[float, float]:
    """As `weigh`, with a size for each request."""
    missed = requested = 0.0
    for now in range(len(sizes)):
        requested += sizes[now]
        missed += sizes[now] * (1 - hits[now])
    return missed, requested


@kernel
def _peak_rate(times: Floats, hits: Flags, refetched: Floats) -> int:
    """The most misses and refetches in one second of the clock."""
    peak, start, refetch = 0, 0, 0
    while start < len(times) or refetch < len(refetched):
        time = times[start] if start < len(times) else math.inf
        second = np.floor(min(time, refetched[refetch]) if refetch < len(refetched) else time)
        end = start
        while end + _STRIDE < len(times) and times[end + _STRIDE] - second < 1:
            end += _STRIDE
        while end < len(times) and times[end] - second < 1:
            end += 1
        fetches = 0
        for hit in hits[start:end]:
            fetches += 1 - int(hit)
        while refetch < len(refetched) and refetched[refetch] - second < 1:
            fetches, refetch = fetches + 1, refetch + 1
        peak, start = max(peak, fetches), end
    return peak


@kernel
def _sum_waits(
    items: Items,
    times: Floats,
    hits: Flags,
    answers: Codes,
    latencies: Floats,
    latency: float,
    first: int,
    arrivals: Floats,
) -> float:
    total = 0.0
    for now in range(len(items)):
        look_ahead_in(items, now, arrivals)
        if not hits[now]:
            arrivals[items[now]] = times[now] + (latencies[now] if len(latencies) else latency)
        if now >= first and (not hits[now] or (len(answers) and answers[now] == _WAITED)):
            total += max(arrivals[items[now]] - times[now], 0.0)
    return total
