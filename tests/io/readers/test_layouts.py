"""One set of requests, logged in the many layouts that people really use."""

import json
import random

import numpy as np
import pytest

from cachebench.io.readers import read_trace
from cachebench.io.readers.fields.numbers import parse_counts
from cachebench.io.readers.scanning.cells import Cells
from tests.io.readers.writing import keys_of, skipped_of, times_of

# Two machines serve two sites, and each site has its own size for a path.
VISITS = [
    {
        "method": "POST" if n == 4 else "GET",
        "host": ("www.example.com", "shop.example.com")[n % 2],
        "machine": f"edge{n // 2 % 2}.example.com",
        "page": n // 5,
        "path": f"/list?page={n // 5}",
        "size": 1000 + 100 * (n % 2) + n // 5,
        "second": 10 + n,
        "epoch": 1741089610 + n,
    }
    for n in range(10)
]
READS = [visit for visit in VISITS if visit["method"] == "GET"]
DATE = "04/Mar/2025:12:00:{second} +0000"
COMMON = f'192.0.2.1 - - [{DATE}] "{{method}} {{path}} HTTP/1.1" 200 {{size}}'
SQUID = "{epoch}.000 3 192.0.2.1 TCP_MISS/200 {size} {method} http://{host}{path} - DIRECT/- -"
STAMP = "2025-03-04T12:00:00.000412337Z"


def log_of(layout):
    return "".join(layout.format(**visit) + "\n" for visit in VISITS)


def assert_right(trace, has_host=True):
    assert keys_of(trace) == [visit["host"] * has_host + visit["path"] for visit in READS]
    assert times_of(trace) == [visit["epoch"] for visit in READS]
    if has_host:
        assert trace.size[trace.item].tolist() == [visit["size"] for visit in READS]


@pytest.mark.parametrize(
    "layout",
    [
        COMMON + ' "https://{host}"',
        COMMON + " Host:{host} Cache:MISS",
        COMMON + ' name="{host}" up={machine}',
        "{machine} " + COMMON + ' "{host}"',
        "{epoch}|192.0.2.1|{host}|{method} {path} HTTP/1.1|200|{size}|MISS",
        f"time:[{DATE}]\thost:192.0.2.1\treq:{{method}} {{path}} HTTP/1.1\tstatus:200"
        "\tsize:{size}\tvhost:{host}",
        "2025-03-04 12:00:{second} 192.0.2.1 {method} {host} {path} 200 {size}",
        "{epoch}.000 {host} {method} {path} 200 {size}",
        f'[{DATE}] - 200 - {{method}} https {{host}} "{{path}}" [Client 192.0.2.1] '
        "[Length {size}]",
        COMMON.replace(" 200", " 200 outbound|80||web") + " {host}",
        COMMON.replace(' "', '\t"').replace(" 200 ", "\t200\t") + "\t{host}",
        f"{STAMP} {SQUID}",
        f"proxy-1  | {SQUID}",
        f"proxy-1  | {STAMP} {SQUID}",
    ],
)
def test_a_layout_with_a_host_is_read_with_no_flag(read, layout):
    assert_right(read(log_of(layout)))


@pytest.mark.parametrize("layout", ["{machine} " + COMMON, COMMON + " a{second}.svc.example"])
def test_a_machine_that_serves_the_same_urls_as_another_is_no_host(read, layout):
    assert_right(read(log_of(layout)), has_host=False)


@pytest.mark.parametrize(
    "fields",
    [
        {"hostname": "{host}", "path": "{path}", "bytes_out": "{size}"},
        {"domainName": "{host}", "request": "{path}", "responseLength": "{size}"},
        {"site": "{host}", "path": "/list", "params": "page={page}", "size": "{size}"},
        {"hostname": "{machine}", "site": "{host}", "url": "{path}", "res.bytes": "{size}"},
    ],
)
def test_less_usual_names_count_where_their_values_fit(read, fields):
    fields = {"time": "{epoch}", "method": "{method}", **fields}
    rows = [{name: value.format(**visit) for name, value in fields.items()} for visit in VISITS]
    assert_right(read("".join(json.dumps(row) + "\n" for row in rows)))
    assert_right(read_trace({name: [row[name] for row in rows] for name in fields}))


def test_a_method_is_known_however_it_was_typed(read):
    methods = ["GET", "Get", " GET ", "head.", "\uff27\uff25\uff34", "POST", "TARGET"]
    rows = ({"time": 1, "method": method, "path": "/a"} for method in ["GET"] * 3 + methods)
    assert read("".join(json.dumps(row) + "\n" for row in rows)).requests == 8


def test_squids_codes_mean_the_same_behind_the_common_format(read):
    line = COMMON.format(**VISITS[0])
    codes = ["TCP_MISS:HIER_DIRECT", "TCP_DENIED:HIER_NONE", "TCP_MEM_HIT:HIER_NONE"]
    trace = read("".join(f"{line} {code}\n" for code in codes))
    assert (trace.requests, trace.logged_hit_ratio) == (2, 0.5)
    assert skipped_of(trace) == [("denied by access rules", 1, 2)]


def test_a_line_of_the_other_stream_may_stand_between_the_parts_of_one(read):
    lines = [f"stdout F {line}" for line in log_of(SQUID).splitlines()]
    lines[2:3] = [f"stdout P {lines[2][9:40]}", "stderr F oops", f"stdout F {lines[2][40:]}"]
    assert_right(read("".join(f"{STAMP} {line}\n" for line in lines)))


def test_a_clock_in_nanoseconds_before_a_key_is_no_wrapper(read):
    assert keys_of(read(f"{STAMP} a\n{STAMP} b\n")) == ["a", "b"]


@pytest.mark.parametrize(
    "head",
    ["% time_ms id size", "// time_ms id size", "# time is in milliseconds\ntime id size"],
)
def test_a_comment_may_name_the_columns_or_the_clocks_unit(read, head):
    trace = read(f"{head}\n0 7 10\n500 8 20\n1500 7 10\n")
    assert (times_of(trace), trace.size.tolist()) == ([0, 0.5, 1.5], [10, 20])


@pytest.mark.parametrize("command", ["BLPOP a b 0", "LMPOP 2 a b LEFT", "BZMPOP 5 2 a b MIN"])
def test_a_pop_from_several_keys_writes_each(read, command):
    words = " ".join(f'"{word}"' for word in command.split())
    trace = read(f'1.0 [0 lua] "GET" "z"\n2.0 [0 lua] {words}\n')
    assert trace.changes.other_keys.to_list() == ["a", "b"]


def test_a_field_that_names_the_log_is_no_key(read):
    assert keys_of(read('{"_path":"x","ts":1,"id":"a"}\n' * 2)) == ["a"] * 2


def test_counts_are_read_as_python_reads_them():
    rng = random.Random(0)
    small = [str(rng.randrange(10**digits)).zfill(digits) for digits in range(1, 9)] * 9
    for odd in ([], ["123456789"], ["1.5"], ["-3"]):
        texts = small + odd
        assert parse_counts(Cells.of_strings(texts)).tolist() == list(map(float, texts))
    for odd in ("", "1:", "/1", "é"):
        assert np.isnan(parse_counts(Cells.of_strings([odd]))[0])
