"""The time that a fit takes, beside the peer's LRU pass."""

from dataclasses import replace

from benchmarks.harness import (
    CACHEBENCH,
    best_seconds,
    print_table,
    run_process,
    workload,
    workload_csv,
)
from benchmarks.peer import lru_on_csv
from cachebench import fit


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
