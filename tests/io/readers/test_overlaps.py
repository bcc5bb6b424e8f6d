"""Files that repeat each other, overlap, or have clocks that step back; and those that do not."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from cachebench.io.readers import as_trace, read_trace
from cachebench.support.errors import OptionError

START = 1_760_000_000
SEEDS = range(4)


def requests(seed, count=600, gap=5.0, start=START):
    random = np.random.default_rng(seed)
    times = start + np.cumsum(random.exponential(gap, count)).astype(int)
    return [
        (int(time), f"k{key}")
        for time, key in zip(times, random.zipf(1.3, count) % 90, strict=True)
    ]


def table(rows):
    return "time,key\n" + "".join(f"{time},{key}\n" for time, key in rows)


def rows_of(trace):
    return [(time + trace.origin, key) for time, key in trace.to_polars()[:, :2].rows()]


def local(rows):
    return [(f"{datetime.fromtimestamp(time, UTC):%F %T}", key) for time, key in rows]


@pytest.fixture
def files(save):
    return lambda *parts: [save(table(rows), f"log.{n}") for n, rows in enumerate(parts)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("gap", [0.1, 5])
def test_rows_that_files_share_count_once(seed, gap, files, save):
    rows, random = requests(seed, gap=gap), np.random.default_rng(seed)
    cut, more = random.integers(100, 200, 2)
    parts = [rows[: cut + more], rows[cut:500], rows[450:], rows[50:90], rows[:cut]]
    paths = [*files(*parts), save(gzip.compress(table(rows[450:]).encode()), "log.gz")]
    trace = read_trace(list(random.permutation(paths)))
    assert rows_of(trace) == rows
    assert trace.summary()["skipped"] == sum(map(len, parts)) + 150 - 600
    assert ["--overlap merge" in warning for warning in trace.source.warnings] == [True]
    assert rows_of(read_trace(save(table(rows + rows)))) == rows


def test_a_copy_with_no_clock_counts_once(save):
    text = "".join(f"{key}\n" for _, key in requests(0))
    paths = [save(text, "a"), save(text, "b")]
    assert read_trace(paths).requests == 600
    assert read_trace(paths, overlap="merge").requests == 1200


def test_a_sample_of_a_log_and_its_copy_is_a_sample_of_the_log(files):
    rows = requests(1)
    once, twice = (read_trace(files(*[rows] * n), sample="50%") for n in (1, 2))
    assert rows_of(twice) == rows_of(once)
    assert twice.sample.requests == pytest.approx(600, abs=5)
    assert twice.sample.position.tolist() == once.sample.position.tolist()


def test_the_same_requests_in_another_order_are_named(files):
    rows = requests(2)
    [warning] = read_trace(files(rows, sorted(rows, key=lambda row: row[1]))).source.warnings
    assert "hold the same requests" in warning


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("gap", [0.02, 5])
def test_ordinary_disorder_raises_no_alarm(seed, gap, files):
    rows, random = requests(seed, 2000, gap), np.random.default_rng(seed)
    slow = np.where(random.random(2000) < 0.01, random.integers(4000, size=2000), 0)
    workers = random.integers(4, size=2000)
    flushed = np.lexsort((workers, np.arange(2000) // 200))
    logs = {
        "in order": rows,
        "jittered": [(time - random.integers(3), key) for time, key in rows],
        "logged when a download ends": [(t - s, k) for (t, k), s in zip(rows, slow, strict=True)],
        "buffered": [rows[n] for n in flushed],
        "newest first": rows[::-1],
    }
    for kind, log in logs.items():
        parts = log[:600], log[600:1400], log[1400:]
        for paths in ([log], parts[::-1], [[row for part in parts[::-1] for row in part]]):
            trace = read_trace(files(*paths))
            doubts = [w for w in trace.source.warnings if "stray timestamps" not in w]
            assert (kind, trace.requests, doubts) == (kind, 2000, [])
    assert read_trace(files(sorted(rows, key=lambda row: row[1]))).source.warnings == ()


def test_one_key_that_ends_a_file_and_begins_the_next_is_no_repeat(files):
    same = [(START + 10_000, "a")] * 30
    trace = read_trace(files(requests(0) + same, same + requests(1, start=START + 10_000)))
    assert (trace.requests, trace.source.warnings) == (1260, ())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("back", [200, 900, None])
def test_a_clock_that_steps_back_is_named_and_can_be_followed(seed, back, files):
    first = requests(seed, start=START if back else 0)
    rows = first + requests(seed + 9, start=first[-1][0] - back if back else 0)
    [warning] = read_trace(files(rows)).source.warnings
    assert "steps back" in warning
    appended = read_trace(files(rows), overlap="append")
    assert [key for _, key in rows_of(appended)] == [key for _, key in rows]
    assert appended.source.warnings == ()


def test_files_whose_clocks_start_anew_are_appended_as_they_are_named(files):
    parts = [requests(seed, start=0) for seed in SEEDS]
    trace = read_trace(files(*parts), overlap="append")
    assert [key for _, key in rows_of(trace)] == [key for part in parts for _, key in part]


@pytest.mark.parametrize("change", ["2025-10-26 03:00", "2024-11-03 02:00", "2026-04-05 03:00"])
@pytest.mark.parametrize("gap", [30, 200])
def test_the_hour_that_ends_summer_time_follows_its_first_pass(change, gap, files):
    end = datetime.fromisoformat(change).replace(tzinfo=UTC).timestamp()
    rows = requests(0, 900, gap, int(end) - 9000)
    logged = local((time - 3600 * (time >= end), key) for time, key in rows)
    assert rows_of(read_trace(files(logged[:700], logged[700:]))) == rows
    [warning] = read_trace(files([(f"{time}Z", key) for time, key in logged])).source.warnings
    assert "steps back" in warning


def test_an_hour_repeated_on_another_day_is_only_named(files):
    rows = requests(0, start=START // 3600 * 3600)
    [warning] = read_trace(files(local(rows + requests(1, start=rows[0][0])))).source.warnings
    assert "steps back" in warning


def test_files_that_overlap_are_a_fleet_unless_the_file_is_asked_for(files):
    paths = files(*(requests(seed) for seed in SEEDS))
    [warning] = read_trace(paths).source.warnings
    assert "replayed as one cache" in warning
    assert "--route file" in warning
    assert as_trace(paths, ["file"]).source.warnings == ()
    assert read_trace(paths, overlap="merge").source.warnings == ()


def test_a_column_that_names_several_caches_is_a_fleet_unless_it_is_asked_for(save):
    def log(edges):
        head = "#Fields: date time x-edge-location cs-method cs-uri-stem\n"
        rows = (f"2026-01-01\t10:00:{n:02}\t{edge}\tGET\t/a\n" for n, edge in enumerate(edges))
        return save(head + "".join(rows))

    assert read_trace(log(["FRA2", "-", "FRA2"])).source.warnings == ()
    fleet = log(["FRA2", "FRA2", "LHR3"])
    [warning] = read_trace(fleet).source.warnings
    assert "--route column=x-edge-location" in warning
    assert as_trace(fleet, ["x-edge-location"]).source.warnings == ()
    assert read_trace(fleet, where="x-edge-location=FRA2").source.warnings == ()


def test_an_unknown_way_to_overlap_is_refused(files):
    with pytest.raises(OptionError, match="--overlap"):
        read_trace(files(requests(0)), overlap="zip")
