"""From a file to an LRU result, beside libCacheSim; and the rate at which each format is read."""

import json
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.harness import (
    CACHEBENCH,
    CAPACITY,
    best_seconds,
    print_table,
    run_process,
    scratch_file,
    workload,
    workload_csv,
)
from benchmarks.peer import lru_on_csv
from cachebench.io.readers import read_trace

_LOG_REQUESTS = 3_000_000
_URL = pl.format("/static/images/products/{}/thumbnail.jpg?width=640", "key")
_DATE = pl.from_epoch(1_700_000_000 + pl.int_range(pl.len()) // 500)
_AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
_IS_SET = pl.int_range(pl.len()) % 4 == 3
_LINES = {
    "combined.log": pl.format(
        f'192.0.2.1 - - [{{}} +0000] "GET {{}} HTTP/1.1" 200 5120 "-" "{_AGENT}"',
        _DATE.dt.strftime("%d/%b/%Y:%H:%M:%S"),
        _URL,
    ),
    "common.log": pl.format(
        '192.0.2.1 - - [{} +0000] "GET {} HTTP/1.1" 200 5120',
        _DATE.dt.strftime("%d/%b/%Y:%H:%M:%S"),
        _URL,
    ),
    "squid.log": pl.format(
        "{}.000    3 192.0.2.1 TCP_HIT/200 5120 GET http://shop.example{} - HIER_NONE/- image/jpeg",
        _DATE.dt.epoch("s"),
        _URL,
    ),
    "caddy.jsonl": pl.struct(
        ts=_DATE.dt.epoch("s"),
        request=pl.struct(method=pl.lit("GET"), host=pl.lit("shop.example"), uri=_URL),
        size=5120,
    ).struct.json_encode(),
    "twitter.csv": pl.format(
        "{},user:{},12,200,4,{}",
        pl.int_range(pl.len()) // 500,
        "key",
        pl.when(_IS_SET).then(pl.lit("set,60")).otherwise(pl.lit("get,0")),
    ),
    "redis.log": pl.format(
        '{}.000000 [0 192.0.2.1:51200] "{}" "user:{}"{}',
        _DATE.dt.epoch("s"),
        pl.when(_IS_SET).then(pl.lit("SET")).otherwise(pl.lit("GET")),
        "key",
        pl.when(_IS_SET).then(pl.lit(f' "{"x" * 200}" "EX" "60"')).otherwise(pl.lit("")),
    ),
}
_LINES["docker.log"] = pl.struct(
    log=_LINES["combined.log"] + "\n", stream=pl.lit("stdout"), time=pl.lit("2023-11-14T22:13:20Z")
).struct.json_encode()
_COMBINED = '%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-agent}i"'


def main() -> None:
    tables = {"integer": workload_csv(), "URL": scratch_file("urls.csv", _write_urls)}
    print_table(
        "Ten million CSV rows to an LRU result, whole process",
        ["keys", "cachebench (s)", "libCacheSim (s)", "times as fast", "miss ratio", "its ratio"],
        (_race(keys, path) for keys, path in tables.items()),
    )
    files = {f"CSV, {keys} keys": path for keys, path in tables.items()}
    files |= {name: scratch_file(name, partial(_write_log, line)) for name, line in _LINES.items()}
    rates = {name: _read_rate(path) for name, path in files.items()}
    rates["combined.log, by --log-format"] = _read_rate(files["combined.log"], _COMBINED)
    fastest_csv = max(rate for name, rate in rates.items() if name.startswith("CSV"))
    print_table(
        "Reading, with every key numbered",
        ["file", "MB/s", "share of the faster CSV's rate"],
        ((name, f"{rate / 1e6:.0f}", f"{rate / fastest_csv:.2f}") for name, rate in rates.items()),
    )


def _race(keys: str, path: Path) -> list[str]:
    command = [*CACHEBENCH, "replay", path, "-p", "lru", "-c", CAPACITY, "--json"]
    ours, peers = (
        min((run_process(side) for _ in range(2)), key=lambda usage: usage.seconds)
        for side in (command, lru_on_csv(path, keys))
    )
    miss_ratios = json.loads(ours.output)["results"][0]["miss_ratio"], float(peers.output)
    times = ours.seconds, peers.seconds, peers.seconds / ours.seconds
    return [keys, *(f"{time:.2f}" for time in times), *(f"{ratio:.6f}" for ratio in miss_ratios)]


def _read_rate(path: Path, log_format: str | None = None) -> float:
    return path.stat().st_size / best_seconds(lambda: read_trace(path, log_format=log_format))


def _write_urls(path: Path) -> None:
    workload()[1].to_polars().with_columns(key=_URL).write_csv(path)


def _write_log(line: pl.Expr, path: Path) -> None:
    lines = workload()[1].head(_LOG_REQUESTS).to_polars().select(line)
    lines.write_csv(path, include_header=False, quote_style="never")
