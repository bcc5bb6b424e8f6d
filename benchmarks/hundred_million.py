"""A default replay of 100 million requests, against a tenth of that. It needs 10 GB of disk."""

from benchmarks.harness import CACHEBENCH, print_table
from benchmarks.memory import watch_memory
from benchmarks.scale import log


def main() -> None:
    small, large = log(1), log(10)
    watch_memory([*CACHEBENCH, "replay", small, "--limit", "2M", "--json"])  # Compiles.
    runs = [watch_memory([*CACHEBENCH, "replay", path, "--json"]) for path in (small, large)]
    costs = [run.seconds / run.result["trace"]["requests"] for run in runs]
    print_table(
        "Default replay of a CSV file. The larger must stay within 4 GB, and a cost of 1.3",
        ["requests", "keys", "seconds", "µs a request", "× the first", "private memory, GB"],
        (
            [
                *run.cells()[:3],
                f"{cost * 1e6:.2f}",
                f"{cost / costs[0]:.2f}",
                f"{run.private_bytes / 1e9:.2f}",
            ]
            for run, cost in zip(runs, costs, strict=True)
        ),
    )
