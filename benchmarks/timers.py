"""Rules of idle times on held-out requests, the price on fetches, and the sum of fitted rates."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import SHARED_TRACES, print_table
from benchmarks.twins import read
from cachebench import Trace, calibrate_timers, fit, replay, synthesize

LOGS = ("apache", "nasa", "weblog", "zeek-dns")
SYNTHETIC = (("pareto", 1.7), ("pareto", 2), ("erlang", 4))


def rules_cell(log: Trace, percent: int, in_bytes: bool) -> str:
    capacity = f"{percent}%"
    if in_bytes:
        if log.size is None:
            return ""
        capacity = f"{log.size.sum() * percent // 100}B"
    rules = calibrate_timers(log, capacity, by="key")
    test = rules.held_out
    assert test is not None
    saved = 1 - test.miss_ratio / test.single_idle_miss_ratio
    return f"{saved:.0%} ({test.mean_occupancy / rules.capacity:.1f})"


def price_cells(trace: Trace) -> Iterator[str]:
    for score in replay(trace, "10%", "ttl,threshold,threshold:price=0").scores:
        yield f"{score.miss_ratio:.3f} / {(score.fetches or 0) / score.requests:.2f}"


def rates_cells(log: Trace) -> list[str]:
    expected = fit(log, family="scale").model.rate * log.duration
    hottest = np.argsort(-log.counts)[:10]
    error = np.abs(expected[hottest] / log.counts[hottest] - 1).max()
    return [f"{expected.sum() / log.requests:.1%}", f"{error:.1%}"]


def main() -> None:
    traces = {
        f"{family} {shape}": synthesize(
            family=family, shape=shape, zipf=0.5, items="20k", requests="100k"
        )
        for family, shape in SYNTHETIC
    }
    logs = {name: read(name) for name in LOGS} if SHARED_TRACES.is_dir() else {}
    print_table(
        "Miss ratio / fetches a request, at 10% of the items",
        ["Traffic", "`ttl`", "`threshold`", "`threshold:price=0`"],
        ([name, *price_cells(trace)] for name, trace in (traces | logs).items()),
    )
    cells = [(percent, in_bytes) for in_bytes in (False, True) for percent in (1, 10)]
    print_table(
        "Misses that rules save on one idle time of equal memory (and memory over capacity)",
        ["Trace", *(f"{share}% of the {'bytes' if sized else 'items'}" for share, sized in cells)],
        ([name, *(rules_cell(log, *cell) for cell in cells)] for name, log in logs.items()),
    )
    print_table(
        "Fitted rates against counts",
        ["Trace", "Sum over the traffic", "Largest error of the ten hottest"],
        ([name, *rates_cells(log)] for name, log in logs.items()),
    )
