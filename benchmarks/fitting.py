"""The time that a fit takes, beside the peer's LRU pass; and the fits of the public traces."""

from dataclasses import replace

from benchmarks.harness import (
    CACHEBENCH,
    SHARED_TRACES,
    best_seconds,
    print_table,
    run_process,
    workload,
    workload_csv,
)
from benchmarks.peer import lru_on_csv
from cachebench import fit, replay
from tests.helpers import REAL_TRACES, real_trace


def real_row(name: str) -> list[str]:
    trace = real_trace(name)
    fitted = fit(trace, family="scale")
    whole = replay(trace, "1%,10%", "lru,optimal", model=fitted.model).scores
    held_out = replay(trace, "10%", "lru,optimal", family="scale", holdout="50%").scores
    ratios = [f"{score.miss_ratio:.3f}" for score in whole + held_out]
    pairs = map(" → ".join, zip(ratios[::2], ratios[1::2], strict=True))
    return [name, str(fitted.model.family), fitted.traffic, fitted.verdict.bound, *pairs]


def main() -> None:
    trace, path = workload()[1], workload_csv()
    alone = best_seconds(lambda: fit(replace(trace)), repeats=2)
    whole = min(run_process([*CACHEBENCH, "fit", path]).seconds for _ in range(2))
    peer = min(run_process(lru_on_csv(path)).seconds for _ in range(2))
    print_table(
        "Ten million requests, seconds",
        ["the fit alone", "`cachebench fit` of the CSV", "libCacheSim's LRU pass over it"],
        [[f"{seconds:.1f}" for seconds in (alone, whole, peer)]],
    )
    if SHARED_TRACES.exists():
        print_table(
            "The paper's model of the public traces: miss ratio of `lru` → `optimal`",
            ["trace", "family", "traffic", "a bound?", "at 1%", "at 10%", "at 10%, held out"],
            map(real_row, REAL_TRACES),
        )
