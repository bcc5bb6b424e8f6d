import struct
from dataclasses import replace

import libcachesim
import numpy as np
import pytest
import zstandard

from cachebench.analysis.replay import replay
from cachebench.io.readers import read_trace
from cachebench.io.writers import oracle_general, write_trace
from cachebench.support.errors import OutputError
from tests.helpers import make_trace, peer_misses, real_trace, shared


def written(trace, folder):
    """The records as (time, key, size, next), and the losses as one text."""
    losses = write_trace(trace, folder / "t.oracleGeneral")
    records = struct.iter_unpack("<IQIq", (folder / "t.oracleGeneral").read_bytes())
    return list(records), " ".join(losses)


def peer_lru_misses(path, capacity, requests, *, in_bytes):
    settings = libcachesim.ReaderInitParam(ignore_obj_size=not in_bytes)
    reader = libcachesim.TraceReader(
        str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE, settings
    )
    return round(libcachesim.LRU(capacity).process_trace(reader)[0] * requests)


def test_numeric_keys_whole_seconds_and_sizes_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(oracle_general, "_CHUNK_REQUESTS", 2)
    big = 2**64 - 1
    trace = replace(make_trace([big, 0, big], [0, 1, 5], {big: 7, 0: 9}), origin=100)
    assert written(trace, tmp_path) == ([(100, big, 7, 3), (101, 0, 9, -1), (105, big, 7, -1)], "")


@pytest.mark.parametrize("other", ["007", "+7", " 7", "7.0", str(2**64 + 7), "-7", "x"])
def test_distinct_keys_stay_distinct(tmp_path, other):
    records, losses = written(make_trace(["7", other, "7"]), tmp_path)
    assert [key for _, key, _, _ in records] == [1, 2, 1]
    assert "numbered" in losses


@pytest.mark.parametrize(
    ("times", "origin", "expected", "loss"),
    [
        ([0.5, 1.9], 10, [10, 11], "whole seconds"),
        ([0, 3], 2**32 - 2, [0, 3], "start at 0"),
        ([0, 3], -1, [0, 3], "start at 0"),
        (None, 0, [0, 1], "no clock"),
    ],
)
def test_what_the_clock_loses_is_said(tmp_path, times, origin, expected, loss):
    records, losses = written(replace(make_trace("12", times), origin=origin), tmp_path)
    assert [time for time, *_ in records] == expected
    assert loss in losses


@pytest.mark.parametrize(
    ("trace", "cause"),
    [(make_trace("a", sizes={"a": 2**32}), "4 GiB"), (make_trace("ab", [0, 2**32]), "136 years")],
)
def test_what_would_overflow_is_refused(tmp_path, trace, cause):
    with pytest.raises(OutputError, match=cause):
        written(trace, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".oracleGeneral", ".oracleGeneral.zst"])
@pytest.mark.parametrize(("asked", "capacity"), [("50", 50), ("40kB", 40_000)])
def test_the_peer_reads_it_to_the_same_lru_misses(tmp_path, suffix, asked, capacity):
    random = np.random.default_rng(0)
    keys = [f"/page/{n}" for n in random.zipf(1.2, 5000) % 400]
    sizes = {key: random.integers(1, 2000) for key in keys}
    trace, path = make_trace(keys, np.arange(5000) / 7, sizes), tmp_path / f"t{suffix}"
    write_trace(trace, path)
    misses = peer_lru_misses(path, capacity, trace.requests, in_bytes="B" in asked)
    for source in (trace, read_trace(path)):
        assert replay(source, asked, "lru").to_polars()["misses"].item() == misses


@pytest.mark.parametrize("name", ["apache", "cloudphysics", "zeek-dns", "multi2"])
def test_the_peer_reads_real_logs_to_its_recorded_misses(tmp_path, name):
    trace, path = real_trace(name), tmp_path / "t.oracleGeneral.zst"
    write_trace(trace, path)
    expected = peer_misses(name, "lru")
    assert len(expected) == 2
    for capacity, misses in expected.items():
        assert peer_lru_misses(path, capacity, trace.requests, in_bytes=False) == misses


def test_times_keys_and_next_requests_equal_those_of_the_peers_own_file(tmp_path):
    with zstandard.open(shared("traces/cloudphysics.oracleGeneral.zst")) as file:
        theirs = list(struct.iter_unpack("<IQIq", file.read()))
    ours, _ = written(real_trace("cloudphysics"), tmp_path)
    assert [(t, key, after) for t, key, _, after in ours] == [
        (t, key, after) for t, key, _, after in theirs
    ]
