"""The misses that refresh saves on public traces: by a hit late in life, and by the hazard."""

import numpy as np

from benchmarks.harness import SHARED_TRACES, print_table
from cachebench import replay

_LIFETIMES = {
    "zeek-dns.log.gz": 30,
    "weblog.csv.gz": 300,
    "nasa.tsv.gz": 120,
    "apache.log.gz": 3600,
    "cloudphysics.csv": 60,
}
_CHANCES = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.1)
_RULES = ("none", "tail=10%", "tail=50%")


def main() -> None:
    print_table(
        "Refresh: miss ratio / fetches for each request",
        ("Trace", "Time to live", *_RULES, "`hazard=`", "Times as many saved"),
        (_row(name, ttl) for name, ttl in _LIFETIMES.items() if (SHARED_TRACES / name).exists()),
    )


def _row(name: str, ttl: int) -> list[str]:
    rules = [*_RULES, *(f"hazard={chance}" for chance in _CHANCES)]
    scores = replay(SHARED_TRACES / name, "unlimited", ttl=ttl, warmup="50%", refresh=rules).scores
    misses = [score.miss_ratio for score in scores]
    fetches = [(score.fetches or 0) / score.requests for score in scores]
    by_hazard = np.interp(fetches[2], fetches[3:], misses[3:])
    cells = (f"{misses[rule]:.4f} / {fetches[rule]:.4f}" for rule in range(len(_RULES)))
    saved = (misses[0] - by_hazard) / (misses[0] - misses[2])
    return [name.partition(".")[0], f"{ttl:,} s", *cells, f"{by_hazard:.4f}", f"{saved:.2f}"]
