"""Twins and predictions beside their logs, and samples' margins beside their errors."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from benchmarks.harness import SHARED_TRACES, print_table
from cachebench import Trace, fit, read_trace, replay, synthesize
from tests.helpers import REAL_TRACES

TRACES = {**REAL_TRACES, "weblog": ("weblog.csv.gz", {})}
SAMPLES = 20


def read(name: str) -> Trace:
    file, options = TRACES[name]
    return read_trace(SHARED_TRACES / file, limit="200k", **options)


def twin_row(name: str) -> list[str]:
    log = read(name)
    twin = synthesize(fit(log).model, requests=log.requests)
    capacities, cells = [log.items // 100, log.items // 10], []
    for warmup in ("50%", None):
        pairs = zip(
            *(replay(t, capacities, "lru", warmup=warmup).scores for t in (log, twin)), strict=True
        )
        cells += [f"{real.miss_ratio:.3f} → {drawn.miss_ratio:.3f}" for real, drawn in pairs]
    return [name, *cells]


def margin_cells(name: str) -> Iterator[str]:
    """A suffix on the keys draws another sample."""
    trace = read(name)
    log, capacity = trace.to_polars(), trace.items // 10
    truth = replay(log, capacity, "lru").to_polars()
    salted = (log.with_columns(key=pl.col("key") + f"#{salt}") for salt in range(SAMPLES))
    rows = pl.concat(replay(one, capacity, "lru", sample="10%").to_polars() for one in salted)
    for figure in ("miss_ratio", "byte_miss_ratio"):
        if truth[figure].item() is None:
            yield from "---"
            continue
        error = np.abs(rows[figure].to_numpy() - truth[figure].item())
        margin = rows[f"{figure}_error"].to_numpy()
        yield from (f"{np.median(error):.3f}", f"{np.median(margin):.3f}")
        yield f"{np.count_nonzero(error <= margin)} of {SAMPLES}"


def main() -> None:
    if not SHARED_TRACES.exists():
        return
    print_table(
        "LRU's miss ratio on the log → on its twin",
        ["Trace", "At 1%", "At 10%", "At 1%, no warm-up", "At 10%, no warm-up"],
        map(twin_row, sorted(TRACES)),
    )
    print_table(
        "LRU at 10% from a 10% sample: the median error and margin, and the margins that hold",
        ["Trace", "Error", "Margin", "Held", "Error by bytes", "Margin", "Held"],
        ([name, *margin_cells(name)] for name in sorted(TRACES)),
    )
