"""What `--by key` adds to a replay of URLs, as whole processes."""

import os
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks.harness import CACHEBENCH, print_table, run_process, scratch_file, workload

_KINDS = ("/p/{}", "/img/{}.jpg", "/api/v2/users/{}/cart", "/list?cat={}&page=2", "/static/{}.js")
_REPEATS = 5


def main() -> None:
    log = scratch_file("urls.csv", _write_urls)
    command = [*CACHEBENCH, "replay", log, "-p", "lru", "--limit", os.environ.get("LIMIT", "10M")]
    variants = [], ["--by", "key"]
    rounds = [[run_process([*command, *flags]) for flags in variants] for _ in range(_REPEATS + 1)]
    plain, grouped = (
        median(usage.seconds for usage in runs[1:]) for runs in zip(*rounds, strict=True)
    )
    print_table(
        "replay -p lru on ten million URL requests, seconds",
        ("plain", "--by key", "ratio", "target"),
        [(f"{plain:.2f}", f"{grouped:.2f}", f"{grouped / plain:.2f}", "at most 1.5")],
    )


def _write_urls(path: Path) -> None:
    number = pl.col("key").cast(pl.Int64)
    urls = (
        pl.when(number % len(_KINDS) == place).then(pl.format(f"www.shop.example{kind}", number))
        for place, kind in enumerate(_KINDS)
    )
    workload()[1].to_polars().select("time", url=pl.coalesce(urls)).write_csv(path)
