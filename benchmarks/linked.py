"""`linked` beside `learned`: what following links wins, and what it costs in fetches."""

from collections.abc import Iterator

from benchmarks.harness import SHARED_TRACES, print_table
from cachebench import Trace, replay, synthesize
from cachebench.io.readers import as_trace
from tests.helpers import REAL_TRACES

TRACES = {"weblog": ("weblog.csv.gz", {})} | REAL_TRACES
GENERATED = {"poisson": None, "pareto": 2, "erlang": 4}
CAPACITIES = [2, 5, 20, "1%", "10%", "40%"]
REQUESTS = 200_000


def main() -> None:
    headers = "Trace", "Items", "`learned`", "`linked`", "Fetches", "With `--latency 1s`"
    print_table(
        "Miss ratios at 1% of the items, over the second half of the first 200,000 requests",
        (*headers, "Worst ratio to `learned`"),
        _rows(),
    )


def _rows() -> Iterator[list[str]]:
    for name, (file, options) in sorted(TRACES.items()):
        if name != "mooncake" and (path := SHARED_TRACES / file).exists():
            yield _row(name, as_trace(path, ["client"], limit=REQUESTS, **options))
    for family, shape in GENERATED.items():
        yield _row(family, synthesize(family=family, shape=shape, items=1000, requests=50_000))


def _row(name: str, trace: Trace) -> list[str]:
    scores = replay(trace, CAPACITIES, "learned,linked", warmup="50%").scores
    misses = {(score.policy, score.capacity): score.misses for score in scores}
    sizes = {score.capacity for score in scores if score.misses}
    worst = max(misses["linked", size] / max(misses["learned", size], 1) for size in sizes)
    learned, linked = replay(trace, "1%", "learned,linked", warmup="50%").scores
    late = trace.has_clock and replay(trace, "1%", "linked", warmup="50%", latency="1s").scores[0]
    return [
        name,
        f"{linked.capacity.amount:,}",
        *(f"{score.miss_ratio:.3f}" for score in (learned, linked)),
        f"{linked.fetches / linked.requests:.2f}",
        f"{late.miss_ratio:.3f}" if late else "",
        f"{worst:.3f}",
    ]
