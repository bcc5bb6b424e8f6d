"""`learned` against libCacheSim's best online policy, the optimum, and 3L-Cache's speed."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from statistics import mean

from benchmarks.harness import (
    CAPACITY,
    SHARED_TRACES,
    best_seconds,
    print_table,
    scratch_file,
    workload,
)
from benchmarks.peer import replay_on_peer, write_for_peer
from cachebench import Trace, replay, synthesize
from cachebench.models.families import make_family
from cachebench.models.scale import zipf_model
from tests.helpers import REAL_TRACES, real_trace

VARIANTS = ("learned", "learned:history=4", "learned:history=1")


@dataclass(frozen=True)
class Cell:
    """A public trace at one capacity, with libCacheSim's recorded misses."""

    trace: str
    capacity: int
    peers: dict[str, int]

    @property
    def best_peer(self) -> str:
        return min((name for name in self.peers if name != "belady"), key=self.peers.get)

    @property
    def best_misses(self) -> int:
        return self.peers[self.best_peer]

    def misses(self, policy: str) -> int:
        return replay(real_trace(self.trace), self.capacity, policy).scores[0].misses


def cells(names: tuple[str, ...] = tuple(REAL_TRACES)) -> list[Cell]:
    peers: dict[tuple[str, int], dict[str, int]] = {}
    with (SHARED_TRACES / "peer_misses.csv").open() as file:
        for row in csv.DictReader(file):
            cell = peers.setdefault((row["trace"], int(row["capacity"])), {})
            cell[row["policy"]] = int(row["misses"])
    return [Cell(*key, misses) for key, misses in peers.items() if key[0] in names]


def real_rows() -> Iterator[list[object]]:
    table = [(cell, [cell.best_misses, *map(cell.misses, VARIANTS)]) for cell in cells()]
    for cell, misses in table:
        requests = real_trace(cell.trace).requests
        lru, best, ours, *short = (f"{m / requests:.4f}" for m in (cell.peers["lru"], *misses))
        change = f"{misses[1] / cell.best_misses - 1:+.1%}"
        yield [
            cell.trace,
            f"{cell.capacity:,}",
            lru,
            f"{best} {cell.best_peer}",
            ours,
            change,
            *short,
        ]
    columns = range(len(VARIANTS) + 1)
    cuts = [f"{mean(1 - m[i] / cell.peers['lru'] for cell, m in table):.1%}" for i in columns]
    wins = [sum(m[i] < cell.best_misses for cell, m in table) for i in columns]
    yield ["fewer misses than LRU, mean", "", "", *cuts[:2], "", *cuts[2:]]
    yield ["cells won", "", "", "", wins[1], "", *wins[2:]]


def renewal_row(family: str, shape: float) -> list[str]:
    model = zipf_model(make_family(family, shape), 0.5, 1000)
    trace, policies = synthesize(model, requests="1M"), "lru,learned,learned-prefetch,optimal"
    scores = replay(trace, 100, policies, model=model, warmup="20%").scores
    fetches = scores[2].fetches / scores[2].requests
    return [str(model.family), *(f"{one.miss_ratio:.4f}" for one in scores), f"{fetches:.2f}"]


def speed_row(name: str, trace: Trace, capacity: int) -> list[str]:
    path = scratch_file(f"field-{name}.oracleGeneral", partial(write_for_peer, trace))
    ours = best_seconds(partial(replay, trace, capacity, "learned", jobs=1), repeats=2)
    _, theirs = replay_on_peer("ThreeLCache", path, capacity, objective="object-miss-ratio")
    rates = (f"{trace.requests / seconds / 1e6:.2f}" for seconds in (ours, theirs))
    return [name, f"{capacity:,}", *rates, f"{theirs / ours:.1f}"]


def main() -> None:
    timed = [("zipf", workload()[1], CAPACITY)]
    if SHARED_TRACES.exists():
        print_table(
            "Miss ratios on the public traces",
            ["trace", "capacity", "`lru`", "best peer", "`learned`", "change", "history 4", "1"],
            real_rows(),
        )
        timed.append(("orm-night", real_trace("orm-night"), real_trace("orm-night").items // 10))
    print_table(
        "Miss ratios on renewal traffic: 1,000 items, Zipf 0.5, capacity 100, 20% warm-up",
        [
            "traffic",
            "`lru`",
            "`learned`",
            "`learned-prefetch`",
            "`optimal`",
            "its fetches a request",
        ],
        [renewal_row("pareto", 2), renewal_row("erlang", 4)],
    )
    print_table(
        "Millions of requests a second",
        ["trace", "capacity", "`learned`", "3L-Cache", "ratio"],
        (speed_row(*case) for case in timed),
    )
