"""What a fleet costs beside one cache, and what a second Dask worker wins, as whole processes."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

import distributed

from benchmarks.harness import (
    CACHEBENCH,
    CAPACITY,
    SHARED_TRACES,
    print_table,
    run_process,
    scratch_file,
    workload,
    workload_csv,
)
from cachebench import replay

_PROMPTS = {"mooncake": (8, 2284), "agents": (4, 9992)}
_NODES, _FILES, _ROUNDS = 16, 8, 5


def main() -> None:
    paths = {name: SHARED_TRACES / f"{name}.jsonl.zst" for name in _PROMPTS}
    print_table(
        "Hits under --prefix, as a share of one pooled cache's",
        ("trace", "nodes", "blocks", "round-robin", "prefix", "its busiest node's misses"),
        ((name, *_routed(path, *_PROMPTS[name])) for name, path in paths.items() if path.exists()),
    )
    one = [*CACHEBENCH, "replay", workload_csv(), "-p", "lru", "-c"]
    alone, fleet = _medians([[*one, CAPACITY], [*one, CAPACITY // _NODES, "--nodes", _NODES]])
    print_table(
        "replay -p lru on ten million CSV rows, seconds",
        ("one cache", f"{_NODES} nodes by hash", "ratio", "target"),
        [(f"{alone:.2f}", f"{fleet:.2f}", f"{fleet / alone:.2f}", "at most 2")],
    )
    files = [scratch_file(f"node-{node}.csv", partial(_write_node, node)) for node in range(_FILES)]
    command = [*CACHEBENCH, "replay", *files, "-p", "lru", "-c", CAPACITY, "--route", "file"]
    with (
        tempfile.TemporaryDirectory() as folder,
        _cluster(1, folder) as one,
        _cluster(2, folder) as two,
    ):
        single, double = _medians(
            [[*command, "--scheduler", each.scheduler_address] for each in (one, two)]
        )
    print_table(
        f"{_FILES} files of five million CSV rows on Dask, a core for each worker, seconds",
        ("one worker", "two workers", "speed-up", "target"),
        [(f"{single:.2f}", f"{double:.2f}", f"{single / double:.2f}", "at least 1.5")],
    )


def _routed(path: Path, nodes: int, blocks: int) -> list[object]:
    (pooled,) = replay(path, nodes * blocks, "lru", prefix=True).scores
    fleets = replay(
        path, blocks, "lru", prefix=True, nodes=nodes, route="round-robin,prefix"
    ).scores
    kept = (f"{(1 - each.miss_ratio) / (1 - pooled.miss_ratio):.1%}" for each in fleets)
    return [nodes, blocks, *kept, f"{fleets[1].row()['miss_imbalance']:.2f}"]


def _medians(commands: Sequence[Sequence[object]]) -> list[float]:
    """Of runs in turn, after one that compiles."""
    rounds = [[run_process(command).seconds for command in commands] for _ in range(_ROUNDS + 1)]
    return [median(seconds[1:]) for seconds in zip(*rounds, strict=True)]


def _cluster(workers: int, folder: str) -> distributed.LocalCluster:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
    )


def _write_node(node: int, path: Path) -> None:
    requests = workload()[1].to_polars()
    requests.sample(len(requests) // 2, seed=node).sort("time").write_csv(path)
