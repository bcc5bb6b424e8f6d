"""Whether `optimal`, with no flags, holds: on traffic whose optimum is known, and on real logs.

Set EARLIER to another version's `cachebench` command, to time a default replay beside it.
"""

import csv
import os
from collections.abc import Iterator

from benchmarks.harness import CACHEBENCH, SHARED_TRACES, print_table, run_process, workload_csv
from cachebench import read_trace, replay
from cachebench.policies.registry import POLICIES, make_policy
from cachebench.servers import SERVERS
from tests.helpers import REAL_TRACES
from tests.markov_traffic import KNOWN_OPTIMA

WITHOUT = "optimal:prefetch=false"
FILES = REAL_TRACES | {"weblog": ("weblog.csv.gz", {})}


def main() -> None:
    print_table(
        "Where the optimum is known (second half)",
        [
            "traffic",
            "model",
            "true optimum",
            "`optimal`",
            "difference",
            "optimism",
            "`threshold`'s peak",
        ],
        map(known, KNOWN_OPTIMA),
    )
    if not SHARED_TRACES.exists():
        return
    print_table(
        "On real logs (second half of the first 200,000 requests)",
        [
            "trace",
            "capacity",
            "reference",
            "`optimal`",
            "optimism",
            "best online",
            "without prefetch",
            "best that loads on a miss",
            "`lru`",
        ],
        real(),
    )
    commands = [CACHEBENCH, *([[os.environ["EARLIER"]]] if "EARLIER" in os.environ else [])]
    print_table(
        "A default replay, in seconds",
        ["trace", "this version", "the earlier one"][: 1 + len(commands)],
        (
            [path.name, *(seconds([*command, "replay", path]) for command in commands)]
            for path in (SHARED_TRACES / "web07.txt.xz", workload_csv())
        ),
    )


def known(traffic: str) -> list[object]:
    trace, capacity, least = KNOWN_OPTIMA[traffic]()
    result = replay(trace, capacity, "optimal,threshold", warmup="50%")
    optimal, threshold = result.scores
    figures = f"{least:.4f}", f"{optimal.miss_ratio:.4f}", f"{optimal.miss_ratio - least:+.4f}"
    peak = f"{(threshold.peak_occupancy or 0) / capacity:.2f}×"
    return [traffic, result.family, *figures, f"{optimal.optimism:.4f}", peak]


def real() -> Iterator[list[object]]:
    with (SHARED_TRACES / "markov_misses.csv").open() as file:
        reference = {(r["trace"], int(r["capacity"])): r["markov"] for r in csv.DictReader(file)}
    online = [n for n in POLICIES if n not in SERVERS and make_policy(n).basis.name == "PAST"]
    for name in dict.fromkeys(name for name, _ in reference):
        path, options = FILES[name]
        trace = read_trace(SHARED_TRACES / path, limit="200k", **options)
        for finding in replay(
            trace, "1%,10%", ["optimal", WITHOUT, *online], warmup="50%"
        ).findings:
            with_, without = finding.prefetching, finding.on_demand
            yield [
                name,
                f"{finding.capacity.amount:,}",
                reference[name, finding.capacity.amount],
                f"{with_.score.miss_ratio:.4f}",
                f"{with_.score.optimism:z.4f}",
                f"{with_.rival.miss_ratio:.4f} `{with_.rival.policy}`",
                f"{without.score.miss_ratio:.4f}",
                f"{without.rival.miss_ratio:.4f} `{without.rival.policy}`",
                f"{finding.lru.miss_ratio:.4f}",
            ]


def seconds(command: list[object]) -> str:
    return f"{min(run_process(command).seconds for _ in range(2)):.2f}"
