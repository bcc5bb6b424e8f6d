"""Time and memory at 100 million requests, against a tenth of that. It needs 5 GB of disk."""

import json
from pathlib import Path

from benchmarks.harness import (
    CACHEBENCH,
    ITEMS,
    REQUESTS,
    ZIPF,
    Usage,
    print_table,
    run_process,
    scratch_file,
)


def main() -> None:
    small, large = log(1), log(10)
    replay(small)  # Compiles.
    runs = {
        "10M requests, 1M items": replay(small),
        "100M requests, 10M items": replay(large),
        "the same, `--sample 1%`": replay(large, "--sample", "1%"),
    }
    base = next(iter(runs.values()))
    print_table(
        "`replay -p lru,optimal` of a CSV file, whole process",
        [
            "trace",
            "seconds",
            "× the first",
            "resident with mapped files, GB",
            "× the first",
            "`lru`",
            "`optimal`",
        ],
        (
            [
                label,
                f"{usage.seconds:.1f}",
                f"{usage.seconds / base.seconds:.1f}",
                f"{usage.peak_bytes / 1e9:.2f}",
                f"{usage.peak_bytes / base.peak_bytes:.1f}",
                *(f"{row['miss_ratio']:.4f}" for row in json.loads(usage.output)["results"]),
            ]
            for label, usage in runs.items()
        ),
    )


def log(scale: int) -> Path:
    size = ["--items", ITEMS * scale, "--requests", REQUESTS * scale]
    synth = [*CACHEBENCH, "synth", "--family", "pareto", "--shape", 2, "--zipf", ZIPF, *size]
    return scratch_file(f"scale-{scale}.csv", lambda path: run_process([*synth, "-o", path]))


def replay(path: Path, *flags: str) -> Usage:
    return run_process([*CACHEBENCH, "replay", path, "-p", "lru,optimal", "--json", *flags])
