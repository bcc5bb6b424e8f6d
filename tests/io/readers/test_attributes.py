"""Any column travels with its requests, whatever happens to them."""

import json
import math

import numpy as np
import pytest

from cachebench.io.readers import as_trace, read_trace
from cachebench.io.writers import write_trace
from cachebench.support import spilling
from cachebench.support.errors import InputError

TENANTS = ["", "007", "7", "a b", 'say "hi", twice', "é", "a-name-of-more-than-eight-bytes"]


def events(seed, count=400):
    """Out of order, with writes. Each has a time of its own, by which it can be found again."""
    random = np.random.default_rng(seed)
    return [
        {
            "time": int(time),
            "key": f"k{random.integers(40)}",
            "op": str(random.choice(["get", "get", "set"])),
            "tenant": str(random.choice(TENANTS)),
        }
        for time in np.argsort(np.arange(count) + random.normal(0, 3, count))
    ]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def by_time(trace, name):
    parts = ((trace.time, trace.details), (trace.changes.time, trace.changes))
    return {
        int(time) + trace.origin: value
        for times, columns in parts
        for time, value in zip(times, columns.attributes[name].to_polars(), strict=True)
    }


@pytest.mark.parametrize("options", [{}, {"sample": "50%"}, {"limit": 150}, {"where": "key=k1*"}])
@pytest.mark.parametrize("is_long", [False, True])
def test_attributes_stay_with_their_events(options, is_long, save, monkeypatch):
    if is_long:
        monkeypatch.setattr("cachebench.io.readers.bytes.compression.CHUNK_BYTES", 1 << 12)
        monkeypatch.setattr(spilling, "SPILL_BYTES", 100)
        monkeypatch.setattr(spilling, "PIECE", 97)
    rows = events(0)
    bare = [{name: row[name] for name in ("time", "key", "op")} for row in rows[300:]]
    parts = {"c": bare, "b": rows[100:300], "a": rows[:100]}
    paths = {name: save(json_lines(part), name) for name, part in parts.items()}
    trace = as_trace(list(paths.values()), ["tenant", "file", "absent"], **options)
    logged = {
        row["time"]: (row.get("tenant", ""), str(paths[n])) for n in parts for row in parts[n]
    }
    tenants, files = by_time(trace, "tenant"), by_time(trace, "file")
    assert set(trace.details.attributes) == {"tenant", "file"}
    assert len(tenants) > 50
    assert all((tenants[time], files[time]) == logged[time] for time in tenants)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.tsv.gz"])
def test_a_converted_trace_keeps_its_attributes(name, read, tmp_path):
    trace = read(json_lines(events(1)), keep="all")
    write_trace(trace, tmp_path / name)
    assert by_time(as_trace(tmp_path / name, ["tenant"]), "tenant") == by_time(trace, "tenant")
    assert not read_trace(tmp_path / name).details.attributes


def test_a_converted_fleet_remembers_its_files(save, tmp_path):
    paths = [save(json_lines(events(seed)), f"edge{seed}") for seed in range(2)]
    write_trace(read_trace(paths, keep="all"), converted := tmp_path / "t.parquet")
    [warning] = read_trace(converted).source.warnings
    assert "--route file" in warning
    routed = as_trace(converted, ["file"])
    assert (set(routed.to_polars()["file"]), routed.source.warnings) == (set(map(str, paths)), ())


def test_a_key_called_file_is_not_the_input_file(save):
    path = save("time,file\n1,a\n2,b\n")
    assert as_trace(path, ["file"]).to_polars()["file"].to_list() == [str(path)] * 2


def test_a_column_to_keep_must_exist(read):
    with pytest.raises(InputError, match=r"--keep tenat: no such column .* Did you mean tenant"):
        read(json_lines(events(0)), keep="tenat")


_CLF = '192.0.2.1 - - [09/Oct/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 '
_FORMAT = '$remote_addr - - [$time_local] "$request" $status $body_bytes_sent '


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (_CLF + "rt=0.300 urt=0.250", {}),
        (_CLF + "0.250", {"log_format": _FORMAT + "$request_time"}),
        (_CLF + "0.100, 0.150", {"log_format": _FORMAT + "$upstream_response_time"}),
        (_CLF + "250000", {"log_format": '%h - - %t "%r" %>s %b %D'}),
        (_CLF + "250", {"log_format": '%h - - %t "%r" %>s %b %{ms}T'}),
        ('{"msec": 1, "request_uri": "/a", "upstream_response_time": "0.250"}', {}),
        ("1760000000.000 250 192.0.2.1 TCP_MISS/200 5 GET http://a.example/ - DIRECT/- -", {}),
        ("time,key,latency_ms\n1,a,250", {}),
        ("[1760000000] unbound[1:0] info: ::1 a.example. A IN NOERROR 0.250000 0 58", {}),
    ],
)
def test_a_fetch_time_is_given_in_seconds(log, options, save):
    trace = as_trace(save(log + "\n"), ["upstream"], **options)
    assert trace.details.attributes["upstream"].numbers().tolist() == [0.25]


def test_a_hit_has_no_fetch_time(save):
    trace = as_trace(save("time,key,cache_status,latency\n1,a,MISS,2\n2,a,HIT,0\n"), ["upstream"])
    miss, hit = trace.details.attributes["upstream"].numbers()
    assert (miss, math.isnan(hit)) == (2, True)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv"])
def test_sizes_that_writes_change_are_kept_for_each_event(name, read, tmp_path):
    log = "time,key,op,size\n1,a,set,5\n2,a,get,\n3,a,set,9\n4,a,get,9\n"
    write_trace(trace := read(log), tmp_path / name)
    for each in (trace, read_trace(tmp_path / name)):
        assert (each.details.size.tolist(), each.changes.size.tolist()) == ([0, 9], [5, 9])
    assert read(log.replace("9", "5")).details.size is None
    assert read(log.replace("set", "get")).details.size is None
