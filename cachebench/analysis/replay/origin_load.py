"""What reaches the origin: its bytes, its busiest second, and how long requests wait for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cachebench.simulator.events import stream_of
from cachebench.simulator.policy import REFETCH, Answer, Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import kernel
from cachebench.trace.events import Codes

_WAITED, _REVALIDATED = int(Answer.WAITED), int(Answer.REVALIDATED)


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


def measure_load(run: Run, outcome: Outcome, scale: float) -> OriginLoad:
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
    sizes = request_sizes(run) if outcome.fetched_bytes is None else outcome.fetched_bytes
    by_item = frozen([] if trace.size is None else trace.size, np.int64)
    by_request = frozen([] if sizes is None else sizes, np.int64)
    moved, peak = _count_fetches(
        trace.item,
        trace.time,
        hits,
        answers,
        by_item,
        by_request,
        frozen(refetches, REFETCH),
        first,
    )
    return replace(
        load,
        origin_bytes=None if trace.size is None else countable(moved * scale),
        peak_fetch_rate=peak if trace.has_clock and trace.sample is None else None,
    )


def _mean_wait(run: Run, hits: Flags, answers: Codes) -> float | None:
    trace, latency = run.trace, run.setup.latency
    if not latency and trace.details.latency is None:
        return None
    stream = stream_of(replace(run, setup=replace(run.setup, latency=latency or None)))
    each = frozen(stream.of_requests(stream.latencies) if not latency else [], np.float64)
    arguments = trace.item, trace.time, hits, answers, each, stream.latency, run.first_scored
    return _sum_waits(*arguments, np.zeros(trace.items)) / (trace.requests - run.first_scored)


@kernel
def _count_fetches(
    items: Items,
    times: Floats,
    hits: Flags,
    answers: Codes,
    by_item: Integers,
    by_request: Integers,
    refetches: Records,
    first: int,
) -> tuple[float, int]:
    """The bytes that were fetched, and the most fetches in a second."""
    moved, peak, now, refetch = 0.0, 0, first, 0
    while now < len(items) or refetch < len(refetches):
        time = times[now] if now < len(items) else math.inf
        if refetch < len(refetches):
            time = min(time, refetches[refetch]["time"])
        second, fetches = np.floor(time), 0
        while now < len(items) and times[now] - second < 1:
            has_body = not hits[now] and not (len(answers) and answers[now] == _REVALIDATED)
            if len(by_item) and has_body:
                moved += by_request[now] if len(by_request) else by_item[items[now]]
            fetches, now = fetches + (not hits[now]), now + 1
        while refetch < len(refetches) and refetches[refetch]["time"] - second < 1:
            moved, fetches, refetch = moved + refetches[refetch]["bytes"], fetches + 1, refetch + 1
        peak = max(peak, fetches)
    return moved, peak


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
        if not hits[now]:
            arrivals[items[now]] = times[now] + (latencies[now] if len(latencies) else latency)
        if now >= first and (not hits[now] or (len(answers) and answers[now] == _WAITED)):
            total += max(arrivals[items[now]] - times[now], 0.0)
    return total
