import bz2
import csv
import gzip
import json
import lzma
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from cachebench.io import writers
from cachebench.io.readers import read_trace
from cachebench.io.writers import TABLE_SUFFIXES, write_requests, write_trace
from cachebench.support.errors import InputError, OutputError
from tests.helpers import make_trace

OPENERS = {".gz": gzip.open, ".zst": zstandard.open, ".xz": lzma.open, ".bz2": bz2.open}
AWKWARD_KEYS = [
    *("007", "7", "7.0", "18446744073709551616", "a,b", "a;b", "a\tb", "a|b", '"a"', 'a"b'),
    *(" a", "a ", "a", "#a", "=1+1", "NA", "null", "é\U0001f600", "key", "a\\b"),
]


def frames(chunks=3):
    random = np.random.default_rng(0)
    for chunk in range(chunks):
        keys = random.integers(0, 20, 50).astype(str)
        yield pl.DataFrame({"time": chunk + np.sort(random.random(50)), "key": keys})


def assert_same_trace(read, written):
    assert read.keys.to_list() == written.keys.to_list()
    assert read.item.tolist() == written.item.tolist()
    assert read.has_clock == written.has_clock
    assert (read.time + (read.origin - written.origin)).tolist() == written.time.tolist()
    assert np.array_equal(read.size, written.size)


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_streamed_chunks_make_one_table_and_the_same_bytes_each_time(tmp_path, suffix):
    one, other = tmp_path / f"one{suffix}", tmp_path / f"other{suffix}"
    write_requests(frames(), one)
    write_requests(frames(), other)
    assert one.read_bytes() == other.read_bytes()
    if suffix == ".parquet":
        table = pl.read_parquet(one)
    else:
        with OPENERS.get(one.suffix, open)(one, "rb") as file:
            separator = "\t" if "tsv" in suffix else ","
            table = pl.read_csv(file.read(), separator=separator, schema=next(frames()).schema)
    assert table.equals(pl.concat(frames()))


def test_a_gzip_header_holds_no_date(tmp_path):
    write_requests(frames(), tmp_path / "t.csv.gz")
    assert (tmp_path / "t.csv.gz").read_bytes()[4:8] == bytes(4)


@pytest.mark.parametrize("suffix", [".parquet", ".csv.gz"])
@pytest.mark.parametrize("failure", [InputError, KeyboardInterrupt])
def test_a_failure_midway_leaves_the_old_file_and_no_other(tmp_path, suffix, failure):
    def failing():
        yield from frames()
        raise failure("midway")

    path = tmp_path / f"t{suffix}"
    path.write_text("old")
    with pytest.raises(failure, match="midway"):
        write_requests(failing(), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_no_requests_or_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match="no requests"):
        write_requests([], tmp_path / "t.csv")
    with pytest.raises(OutputError, match="extension"):
        write_requests(frames(), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


@given(
    origin=st.integers(-(10**10), 10**10),
    times=st.lists(st.floats(0, 1e9) | st.floats(-5, 5), min_size=1, max_size=5).map(sorted),
)
def test_csv_holds_the_absolute_clock_to_the_last_digit(tmp_path, origin, times):
    write_trace(replace(make_trace("a" * len(times), times), origin=origin), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open() as file:
        assert [float(Fraction(row["time"]) - origin) for row in csv.DictReader(file)] == times


@given(keys=st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1))
def test_any_key_is_exact_for_a_standard_csv_reader(tmp_path, keys):
    write_trace(make_trace(keys), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        assert [row["key"] for row in csv.DictReader(file)] == keys


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".tsv.zst"])
@pytest.mark.parametrize("with_clock", [True, False])
@pytest.mark.parametrize("with_sizes", [True, False])
def test_a_trace_reads_back_as_it_was(tmp_path, monkeypatch, suffix, with_clock, with_sizes):
    monkeypatch.setattr(writers, "_CHUNK_REQUESTS", 7)
    keys = AWKWARD_KEYS * 2
    times = np.arange(len(keys)) / 512 if with_clock else None
    sizes = {key: 1 + 2**n for n, key in enumerate(keys)} if with_sizes else None
    trace = replace(make_trace(keys, times, sizes), origin=1_700_000_000 * with_clock)
    assert write_trace(trace, tmp_path / f"t{suffix}") == ()
    assert_same_trace(read_trace(tmp_path / f"t{suffix}"), trace)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_streamed_times_read_back_exactly(tmp_path, suffix):
    write_requests(frames(), tmp_path / f"t{suffix}")
    trace = read_trace(tmp_path / f"t{suffix}")
    assert (trace.time + trace.origin).tolist() == pl.concat(frames())["time"].to_list()


def test_parquet_states_its_version_and_origin(tmp_path):
    write_trace(replace(make_trace("ab", [0.5, 1]), origin=99), tmp_path / "t.parquet")
    header = pl.read_parquet_metadata(tmp_path / "t.parquet")["cachebench.trace"]
    assert json.loads(header) == {"version": 1, "origin": 99}


def test_a_version_1_trace_still_opens():
    trace = make_trace(["007", "7", "007"], [0.25, 0.250000001, 60], {"007": 10, "7": 2**40})
    stored = read_trace(Path(__file__).with_name("trace-v1.parquet"))
    assert_same_trace(stored, replace(trace, origin=1_700_000_000))


def test_a_version_1_sample_still_opens():
    stored = read_trace(Path(__file__).with_name("sample-v1.parquet"))
    assert (stored.sample.rate, stored.sample.requests) == (0.25, 12)
    assert stored.sample.position.tolist() == [1, 5, 11]


def test_a_trace_is_never_written_over_its_own_file(tmp_path):
    write_requests(frames(), tmp_path / "t.csv")
    with pytest.raises(OutputError, match="also read"):
        write_trace(read_trace(tmp_path / "t.csv"), tmp_path / "t.csv")
