"""What a user waits for, beside the peer: the median of five runs of each, taken in turn."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import (
    CACHEBENCH,
    CAPACITY,
    REQUESTS,
    ROOT,
    medians_in_turn,
    print_table,
    run_process,
    scratch_file,
    workload,
    workload_csv,
)
from benchmarks.install import first_command_rows
from benchmarks.peer import lru_on_csv, replay_on_peer, write_for_peer
from cachebench import Trace, replay

LAST_RELEASE = "e62c846"
SAMPLE = ROOT / "traces" / "access.log.gz"

Row = list[str]


def main() -> None:
    print_table(
        f"Waiting, with {REQUESTS:,} requests",
        ["work", "seconds", "against", "seconds", "figure", "must reach"],
        (row for rows in (commands, sample, policies, first_command_rows) for row in rows()),
    )


def commands() -> Iterator[Row]:
    path, page = workload_csv(), ROOT / "build" / "bench" / "report.html"
    replay_csv = [*CACHEBENCH, "replay", path]
    run_process([*replay_csv, "--limit", "1M", "-o", page])  # Compiles.
    works = (
        lru_on_csv(path),
        [*replay_csv, "-p", "lru", "-c", CAPACITY],
        replay_csv,
        [*replay_csv, "-o", page],
    )
    peer, lru, default, report = medians_in_turn(*(partial(_seconds, work) for work in works))
    yield _cost("default replay of the CSV", default, "the peer's LRU on it", peer, 3)
    yield _cost("the same with `-o report.html`", report, "without", default, 2)
    yield _speed("the CSV to an LRU result", lru, "the peer's LRU on it", peer, 5)


def sample() -> Iterator[Row]:
    if (release := _last_release()) is None:
        return
    # -P keeps the working folder's package from hiding the one on PYTHONPATH.
    command = [sys.executable, "-P", *CACHEBENCH[1:], "replay", SAMPLE]
    timers = [partial(_seconds, command, PYTHONPATH=str(root)) for root in (ROOT, release)]
    for compile_kernels in timers:
        compile_kernels()
    ours, before = medians_in_turn(*timers)
    yield _cost(f"default replay of `{SAMPLE.name}`", ours, "the last release", before, 0.6)


def policies() -> Iterator[Row]:
    for family, shape, target in ("pareto", 2, 5), ("erlang", 4, 1.5):
        model, trace = workload(family, shape)
        path = scratch_file(f"hazard-{family}.bin", partial(write_for_peer, trace))
        works = {f"`optimal` on {family} {shape}": ("optimal", {"model": model}, target)}
        if family == "pareto":
            works["`lru` with `--ttl`"] = "lru", {"ttl": trace.duration / 50}, 4
        timers = (partial(_replay_seconds, trace, name, flags) for name, flags, _ in works.values())
        peer, *ours = medians_in_turn(partial(_peer_seconds, path), *timers)
        for (label, (_, _, least)), seconds in zip(works.items(), ours, strict=True):
            yield _speed(label, seconds, "the peer's LRU", peer, least)


def _seconds(command: list[object], **environment: str) -> float:
    return run_process(command, **environment).seconds


def _peer_seconds(path: Path) -> float:
    return replay_on_peer("LRU", path, CAPACITY)[1]


def _replay_seconds(trace: Trace, policy: str, flags: dict[str, Any]) -> float:
    return replay(trace, CAPACITY, policy, jobs=1, **flags).scores[0].seconds


def _last_release() -> Path | None:
    """Its package, out of the repository's history. None without that history."""
    folder = ROOT / "build" / "bench" / LAST_RELEASE
    if not folder.exists():
        archive = ["git", "archive", LAST_RELEASE, "cachebench"]
        found = subprocess.run(archive, cwd=ROOT, capture_output=True)
        if found.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as files:
            files.extractall(folder, filter="data")
    for root in ROOT, folder:
        run_process([sys.executable, "-m", "compileall", "-q", root / "cachebench"])
    return folder


def _cost(work: str, ours: float, against: str, other: float, most: float) -> Row:
    return [work, f"{ours:.2f}", against, f"{other:.2f}", f"{ours / other:.2f}", f"≤ {most}"]


def _speed(work: str, ours: float, against: str, other: float, least: float) -> Row:
    return [work, f"{ours:.2f}", against, f"{other:.2f}", f"{other / ours:.1f}×", f"≥ {least}×"]
