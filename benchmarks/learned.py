"""The learned policies beside the best of libCacheSim, the optimum and a prefix cache."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import mean

import numpy as np

from benchmarks.harness import (
    CAPACITY,
    SHARED_TRACES,
    best_seconds,
    print_table,
    scratch_file,
    workload,
)
from benchmarks.peer import replay_on_peer, write_for_peer
from cachebench import Trace, read_trace, replay, synthesize
from cachebench.trace.events import Details
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import REAL_TRACES, real_trace

VARIANTS = ("learned", "learned:history=4", "learned:history=1")
FAR = 0.05  # A distance to the optimum, in miss ratio, that is more than its optimism.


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


def prefetch_rows() -> Iterator[list[object]]:
    """The cells in which `learned` is far from the optimum, and how much prefetching makes up."""
    shares = []
    for name in (*sorted(set(REAL_TRACES) - {"mooncake"}), "weblog"):
        file, options = REAL_TRACES.get(name, ("weblog.csv.gz", {}))
        trace = read_trace(SHARED_TRACES / file, limit=200_000, **options)
        for capacity in ("1%", "10%"):
            scores = replay(
                trace, capacity, "learned,learned-prefetch,optimal", warmup="50%"
            ).scores
            on_demand, ahead, best = ratios = [score.miss_ratio for score in scores]
            if on_demand - best > FAR:
                shares.append((on_demand - ahead) / (on_demand - best))
                figures = [f"{ratio:.4f}" for ratio in ratios]
                fetches = f"{scores[1].fetches / scores[1].requests:.2f}"
                yield [
                    name,
                    f"{scores[0].capacity.amount:,}",
                    *figures,
                    f"{shares[-1]:.0%}",
                    fetches,
                ]
    yield ["mean", "", "", "", "", f"{mean(shares):.0%}", ""]


@dataclass(frozen=True)
class PrefixCell:
    """A public trace of prompts at one capacity, with the recorded hits of a prefix cache."""

    trace: str
    capacity: int
    lru_hits: int

    def hits(self, policy: str) -> int:
        score = replay(_prompts(self.trace), self.capacity, policy, prefix=True).scores[0]
        return score.requests - score.misses


@cache
def _prompts(name: str) -> Trace:
    return read_trace(SHARED_TRACES / f"{name}.jsonl.zst")


def prefix_cells() -> list[PrefixCell]:
    """Those that are too small to hold every block."""
    with (SHARED_TRACES / "prefix_hits.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = (PrefixCell(row["trace"], int(row["capacity"]), int(row["hits"])) for row in rows)
    return [cell for cell in found if cell.capacity < _prompts(cell.trace).items]


def prefix_row(cell: PrefixCell) -> list[str]:
    hits = cell.hits("learned")
    counts = (f"{count:,}" for count in (cell.capacity, cell.lru_hits, hits))
    return [cell.trace, *counts, f"{hits / cell.lru_hits - 1:+.1%}"]


def cost_row() -> list[str]:
    trace = synthesize(family="pareto", shape=2, zipf=0.5, items=1000, requests="1M")
    costs = np.random.default_rng(0).lognormal(0, 1.5, trace.items)
    trace = replace(trace, details=Details(cost=costs[trace.item].astype(np.float32)))
    lru, *others = replay(trace, 100, "lru,gdsf,learned,learned-prefetch", warmup="20%").scores
    return [f"{score.cost_miss_ratio / lru.cost_miss_ratio:.3f}" for score in others]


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
        print_table(
            "Miss ratios in the second half of the first 200,000 requests",
            [
                "trace",
                "capacity",
                "`learned`",
                "`learned-prefetch`",
                "`optimal`",
                "covered",
                "fetches",
            ],
            prefetch_rows(),
        )
        print_table(
            "Usable hits with --prefix",
            ["trace", "blocks", "`lru`", "`learned`", "change"],
            map(prefix_row, prefix_cells()),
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
        "Cost of the misses over LRU's, on that Pareto traffic with log-normal costs (σ = 1.5)",
        ["`gdsf`", "`learned`", "`learned-prefetch`"],
        [cost_row()],
    )
    print_table(
        "Millions of requests a second",
        ["trace", "capacity", "`learned`", "3L-Cache", "ratio"],
        (speed_row(*case) for case in timed),
    )
