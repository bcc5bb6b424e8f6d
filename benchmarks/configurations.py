"""What a whole nginx.conf costs beside one plain zone, on a million lines."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import ROOT, medians_in_turn, print_table, scratch_file
from cachebench import replay

LINES = 1_000_000
_SITE_A = ROOT.parent / "shared" / "production" / "web" / "site-a.conf"
_FORMAT = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $upstream_cache_status $host $msec '
    "rt=$request_time urt=$upstream_response_time ul=$upstream_response_length "
    'cc="$upstream_http_cache_control" exp="$upstream_http_expires" vary="$upstream_http_vary" '
    'ae="$http_accept_encoding" range="$http_range" cr="$sent_http_content_range" '
    "session=$cookie_session refresh=$http_x_refresh"
)
_PLAIN = f"""
log_format cache '{_FORMAT}';
proxy_cache_path /var/cache/nginx keys_zone=main:100m max_size=12m;
server {{ location / {{ proxy_pass http://origin; proxy_cache main; proxy_cache_valid 30s; }} }}
"""
_PATHS = ("/p/{}", "/img/{}.jpg", "/v1/stock?item={}", "/static/{}.css", "/cart/{}")


def main(lines: int = LINES) -> None:
    if not _SITE_A.exists():
        print(f"\nconfigurations: skipped, since {_SITE_A.name} is absent.")
        return
    log = scratch_file(f"shop-{lines}.log", partial(write_log, lines))
    plain = scratch_file("plain-zone.conf", lambda path: path.write_text(_PLAIN))
    settings = {"policies": "nginx:valid=30s", "capacities": "12m", "log_format": _FORMAT}
    site, one_zone, no_file = medians_in_turn(
        partial(_seconds, log, config=_SITE_A),
        partial(_seconds, log, config=plain),
        partial(_seconds, log, **settings),
        rounds=3,
    )
    rows = [
        (name, f"{site:.2f}", f"{other:.2f}", f"{site / other:.1f}", "at most 3")
        for name, other in (("one zone in a file", one_zone), ("-p nginx", no_file))
    ]
    print_table(
        f"configurations: seconds to read and replay {lines:,} lines",
        ("beside", "site-a.conf", "the other", "ratio", "target"),
        rows,
    )


def _seconds(log: Path, **options: Any) -> float:
    start = time.perf_counter()
    replay(log, **options)
    return time.perf_counter() - start


def write_log(lines: int, path: Path) -> None:
    """A shop with some 200,000 URLs, 2,000 browsers and 50,000 sessions, on two hosts."""
    random = np.random.default_rng(0)
    kind = random.choice(len(_PATHS), lines, p=[0.35, 0.35, 0.15, 0.13, 0.02])
    number = (200_000 ** random.random(lines)).astype(np.int64)
    _, first = np.unique(number * len(_PATHS) + kind, return_index=True)
    is_new = np.isin(np.arange(lines), first) | (random.random(lines) < 0.2)
    has_session = random.random(lines) < 0.1
    status = np.where(has_session & (kind == 0), "BYPASS", np.where(is_new, "MISS", "HIT"))
    frame = pl.DataFrame(
        {
            "kind": kind,
            "number": number,
            "size": 2000 + number * 7919 % 30_000,
            "time": 1.8e9 + np.arange(lines) / 1000,
            "browser": random.integers(2000, size=lines),
            "session": has_session * random.integers(1, 50_000, lines),
            "status": np.where(kind < 3, status, "-"),
            "taken": (status != "HIT") * random.integers(50, 300, lines) / 1000,
        }
    )
    url = pl.coalesce(
        pl.when(kind=place).then(pl.format(form, "number")) for place, form in enumerate(_PATHS)
    )
    was_fetched = pl.col("taken") > 0
    line = pl.format(
        '192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] "GET {} HTTP/1.1" 200 {} "-" '
        '"Mozilla/5.0 {}{}" {} {}.shop.example {} rt={} urt={} ul={} cc="-" exp="-" '
        'vary="-" ae="gzip" range="-" cr="-" session={} refresh=-',
        *(
            url,
            "size",
            pl.when(pl.col("browser") < 800).then(pl.lit("Mobile/")).otherwise(pl.lit("")),
        ),
        *("browser", "status", pl.when(kind=2).then(pl.lit("api")).otherwise(pl.lit("www"))),
        *(pl.col("time").round(3), "taken", _or_dash(was_fetched, "taken")),
        *(_or_dash(was_fetched, "size"), _or_dash(pl.col("session") > 0, "session")),
    )
    frame.select(line).write_csv(path, include_header=False, quote_style="never")


def _or_dash(is_there: pl.Expr, column: str) -> pl.Expr:
    return pl.when(is_there).then(pl.col(column).cast(pl.String)).otherwise(pl.lit("-"))
