"""A column is used, or the reader says why not: also one that is unreadable, or that comes late."""

import json

import numpy as np
import polars as pl
import pytest

from cachebench.io.readers import read_trace
from cachebench.support.errors import InputError


def table(name, cells):
    return f"time,key,{name}\n" + "".join(f'{n},k{n % 7},"{c}"\n' for n, c in enumerate(cells))


def json_lines(late, since, count=900):
    rows = [{"time": n, "url": f"/{n % 7}"} | (late if n >= since else {}) for n in range(count)]
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize("role", ["ttl", "cost", "size", "status", "op"])
def test_a_named_column_that_cannot_be_read_stops_the_run(role, read):
    for rows in (3, 300):
        with pytest.raises(InputError, match=rf"(?s)in column x.*--{role}-col|no known operation"):
            read(table("x", ["soon"] * rows), **{f"{role}_col": "x"})


@pytest.mark.parametrize("role", ["ttl", "cost", "size", "status"])
def test_a_named_column_that_is_blank_stops_the_run(role, read):
    with pytest.raises(InputError, match=f"--{role}-col x: no request has a value"):
        read(table("x", ["-", ""]), **{f"{role}_col": "x"})
    assert read(table("x", ["-", ""]), lenient=True, **{f"{role}_col": "x"}).source.warnings


def test_a_few_bad_cells_of_a_named_column_are_a_warning_unless_strict(read):
    log = table("x", ["60"] * 99 + ["soon"])
    assert "line 101: no time to live" in read(log, ttl_col="x").source.warnings[0]
    with pytest.raises(InputError, match="line 101"):
        read(log, ttl_col="x", strict=True)


@pytest.mark.parametrize("name", ["ttl", "fetch_cost", "size", "cache_status"])
@pytest.mark.parametrize("readable", [0, 250])
@pytest.mark.parametrize("strict", [False, True])
def test_a_chosen_column_that_cannot_be_read_is_a_warning(name, readable, strict, read):
    log = table(name, ["1"] * readable + ["soon"] * 300)
    if strict and name == "size":
        with pytest.raises(InputError, match="--strict"):
            read(log, strict=True)
        return
    trace = read(log, strict=strict)
    assert trace.requests == readable + 300
    assert [f"column {name}" in warning for warning in trace.source.warnings] == [True]


def test_a_chosen_column_of_lists_is_a_warning():
    [warning] = read_trace(pl.DataFrame({"time": [1], "key": "a", "size": [[1]]})).source.warnings
    assert "column size" in warning


@pytest.mark.parametrize("cell", ["90", "90s", "1.5min", "00:01:30", "public, max-age=90"])
def test_a_time_to_live_has_many_spellings(cell, read):
    assert set(read(table("ttl", [cell] * 3)).details.ttl) == {90}


@pytest.mark.parametrize("cell", ["1234.5", "$1,234.50", "1.234,50 €", "USD 1234.5"])
def test_a_cost_may_have_a_currency(cell, read):
    assert set(read(table("x", [cell] * 3), cost_col="x").details.cost) == {1234.5}


@pytest.mark.parametrize("since", [250, 899])
@pytest.mark.usefixtures("small_chunks")
def test_a_field_that_comes_late_is_read(since, read):
    def read_late(late, **options):
        trace = read(json_lines(late, since), **options)
        assert (trace.source.warnings, trace.requests) == ((), 900 if "op" not in late else since)
        return trace

    for late, options in (({"ttl": 5}, {}), ({"a": {"Life": 5}}, {"ttl_col": "a.life"})):
        assert np.flatnonzero(read_late(late, **options).details.ttl == 5)[0] == since
    assert set(read_late({"size": 9}).size) <= {1, 9}
    assert np.flatnonzero(read_late({"cache_status": "HIT"}).details.status)[0] == since
    assert read_late({"op": "set"}).summary()["writes"] == 900 - since
    assert read_late({"query": "q=1"}).keys[-1].endswith("?q=1")
    assert read_late({"who": "b"}, keep="all").to_polars()["who"][since] == "b"
    assert read_late({"key": "other", "uri": "/"}).items == 7


def test_a_named_field_that_never_comes_is_an_error(read):
    with pytest.raises(InputError, match=r"--ttl-col lfe: no such column .* Did you mean life"):
        read(json_lines({"life": 5}, 800), ttl_col="lfe")


@pytest.mark.parametrize("header", ["time,key", "key"])
def test_two_stray_quotes_swallow_no_rows(header, read):
    keys = [f"k{n % 50}" for n in range(2000)]
    keys[100], keys[1550] = '"k0', 'k0"'
    rows = (f"{n},{key}" if "," in header else key for n, key in enumerate(keys))
    trace = read("\n".join([header, *rows]))
    assert trace.requests == 1999
    assert "skipped 1 row, first at line 102: a quote" in trace.source.warnings[0]


def test_a_word_that_is_called_path_is_not_taken_for_the_key(read):
    rows = "".join(f"{n},{n % 30},{'fast' if n % 3 else 'slow'}\n" for n in range(90))
    with pytest.raises(InputError, match="either entry_hash or path"):
        read("time,entry_hash,path\n" + rows)


def test_only_a_column_that_rises_is_taken_for_the_clock(read):
    rows = "".join(f"{n * 7 % 11},k{n % 3},{1760000000000 + n * 500}\n" for n in range(21))
    assert read("wait_time_ms,key,lookup_time_ms\n" + rows).duration == 10
    with pytest.raises(InputError, match="no time column"):
        read("wait_time_ms,key,expiry_time\n" + rows)


@pytest.mark.parametrize(
    ("cells", "sizes"), [("1.250 12.500", [1250, 12500]), ("911.125 5691.125", [911, 5691])]
)
def test_a_point_groups_thousands_only_if_no_size_has_a_fraction(cells, sizes, read):
    rows = (f"{n};k{n};{cell}\n" for n, cell in enumerate(cells.split()))
    assert read("time;key;size\n" + "".join(rows)).size.tolist() == sizes


def test_apaches_duration_is_also_called_request_time(read):
    lines = "".join(f"{time} /a {250 * time}\n" for time in range(1, 4))
    trace = read(lines, log_format="%{sec}t %U %D", cost_col="request_time")
    assert (trace.details.cost / trace.details.cost[0]).tolist() == pytest.approx([1, 2, 3])
