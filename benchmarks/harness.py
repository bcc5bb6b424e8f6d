"""Workloads, clocks and tables that the suites share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from statistics import median

from cachebench.trace import Trace
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import Model, zipf_model
from cachebench.traffic.models.synthesis import synthesize

ROOT = Path(__file__).parent.parent
SHARED_TRACES = ROOT.parent / "shared" / "traces"
CACHEBENCH = (sys.executable, "-m", "cachebench")

REQUESTS, ITEMS, ZIPF, CAPACITY = 10_000_000, 1_000_000, 0.8, 100_000


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    output: str


@cache
def workload(family: str = "pareto", shape: float = 2, items: int = ITEMS) -> tuple[Model, Trace]:
    """The standard ten million requests, and their true model."""
    model = zipf_model(make_family(family, shape), ZIPF, items)
    return model, synthesize(model, requests=REQUESTS, seed=0)


def scratch_file(name: str, write: Callable[[Path], object]) -> Path:
    """A file under build/bench, written on first use."""
    path = ROOT / "build" / "bench" / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial-{os.getpid()}-{name}")
        write(partial)
        partial.replace(path)
    return path


def workload_csv() -> Path:
    """The standard workload as a CSV file of `time,key`, with integer keys."""
    return scratch_file("workload.csv", workload()[1].to_polars().write_csv)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several wall-clock times, which leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def medians_in_turn(*timers: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of what each timer returns. They take turns, so a slow spell touches all alike."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [median(each) for each in zip(*times, strict=True)]


# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_process(command: Sequence[object], **environment: str) -> Usage:
    """The wall-clock time and peak resident memory of a whole process."""
    finished = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, command)],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=ROOT,
        env=os.environ | environment,
    )
    output, _, last_line = finished.stdout.rstrip().rpartition("\n")
    seconds, peak = last_line.split()
    return Usage(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), output)


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    print("| " + " | ".join(headers) + " |")
    print("| --- |" + " ---: |" * (len(headers) - 1))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "polars", "libcachesim"))
    return (
        f"{os.cpu_count()} cores, {platform.machine()} {platform.system()}, "
        f"Python {platform.python_version()}, {packages}"
    )
