"""Private memory as a trace grows on the same keys. It needs 1 GB of temporary disk."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, NamedTuple

import psutil

from benchmarks.harness import CACHEBENCH, ROOT, print_table

TITLE = "`replay - -p lru,s3-fifo`, from a generator on standard input"


class Watched(NamedTuple):
    seconds: float
    private_bytes: int
    result: dict

    def cells(self) -> list[str]:
        trace, results = self.result["trace"], self.result["results"]
        return [
            f"{trace['requests']:,}",
            f"{trace['items']:,}",
            f"{self.seconds:.1f}",
            *(f"{row['miss_ratio']:.4f}" for row in results),
            f"{self.private_bytes / 2**20:,.0f}",
        ]


HEADERS = ["requests", "keys", "seconds", "`lru`", "`s3-fifo`", "private memory, MiB"]


def main() -> None:
    replay_piped(3_000_000, 200_000)  # Compiles.
    runs = [replay_piped(requests, 200_000) for requests in (6_000_000, 60_000_000)]
    print_table(
        TITLE,
        [*HEADERS, "× the first"],
        ([*run.cells(), f"{run.private_bytes / runs[0].private_bytes:.2f}"] for run in runs),
    )


def replay_piped(requests: int, keys: int, command: tuple[str, ...] = CACHEBENCH) -> Watched:
    generate = [sys.executable, "-m", "benchmarks.generator", str(requests), str(keys)]
    with subprocess.Popen(generate, stdout=subprocess.PIPE, cwd=ROOT) as source:
        return watch_memory([*command, "replay", "-", "-p", "lru,s3-fifo", "--json"], source.stdout)


def watch_memory(command: Sequence[object], stdin: IO[bytes] | None = None) -> Watched:
    """Private memory is what is resident and backed by no file, sampled every 5 ms."""
    start, peak, words = time.perf_counter(), 0, list(map(str, command))
    with psutil.Popen(words, stdin=stdin, stdout=subprocess.PIPE, cwd=ROOT) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                peak = max(peak, memory.rss - getattr(memory, "shared", 0))
            time.sleep(0.005)
        return Watched(time.perf_counter() - start, peak, json.load(process.stdout))
