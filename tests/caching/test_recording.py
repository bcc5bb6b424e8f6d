import contextlib
import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
import pytest

from cachebench import Cache, cached, read_trace, replay
from cachebench.caching import recording


def replayed_misses(function, path, **options):
    function.cache.flush()
    return replay(path, function.cache.capacity, "lru", **options).scores[0].misses


def skewed(count, seed=0):
    dice = random.Random(seed)
    return [int(60 * dice.random() ** 2) - 3 for _ in range(count)]


@pytest.mark.parametrize("name", ["calls.csv", "calls.csv.gz", "calls.parquet"])
def test_a_replay_has_the_misses_of_a_recursive_function_that_was_invalidated(name, tmp_path):
    @cached(8, "lru", record=tmp_path / name)
    def steps(number):
        return 0 if number < 2 else 1 + steps(number // 2)

    for number in skewed(700):
        steps(number)
        steps.cache.pop((number % 9 * 7,), None)
    assert replayed_misses(steps, tmp_path / name) == steps.cache_info().misses
    misses = steps.cache_info().misses
    steps.cache_clear()
    list(map(steps, skewed(50)))
    assert replayed_misses(steps, tmp_path / name) == misses + steps.cache_info().misses
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_and_so_with_threads(tmp_path):
    pause = cached(8, "lru", record=tmp_path / "calls.csv")(lambda number: time.sleep(1e-4))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(pause, skewed(600)))
    assert replayed_misses(pause, tmp_path / "calls.csv") == pause.cache_info().misses


def test_and_so_with_sizes_expiry_and_exceptions(tmp_path, clock):
    @cached("60B", "lru", getsizeof=len, ttl=20, timer=clock, record=tmp_path / "calls.csv")
    def text(number):
        return "x" * (1 + number % 9) * (1 if clock.now % 7 else 1 // 0)

    for clock.now, number in enumerate(skewed(600)):
        with contextlib.suppress(ZeroDivisionError):
            text(number)
    text.cache.flush()
    assert text.cache.stats().failures
    assert replay(tmp_path / "calls.csv", "60B", "lru").scores[0].misses == text.cache_info().misses


def test_keys_are_hidden_and_a_miss_has_its_time_as_its_cost(tmp_path):
    pause = cached(8, "lru", record=tmp_path / "calls.csv")(lambda secret: time.sleep(0.01))
    pause("hunter2"), pause("hunter2"), pause.cache.flush()
    assert "hunter2" not in (tmp_path / "calls.csv").read_text()
    trace = read_trace(tmp_path / "calls.csv")
    assert (trace.items, trace.details.cost[0] >= 0.01, trace.source.warnings) == (1, True, ())


def test_keys_have_one_name_just_if_they_are_equal():
    @dataclass(frozen=True)
    class Point:
        x: int

    keys = [
        -1,
        -2,
        1,
        1.0,
        True,
        0,
        -0.0,
        "",
        b"",
        "a",
        b"a",
        None,
        2**61,
        10**400,
        (),
        (-1,),
        (-2,),
    ]
    keys += [Point(-1), Point(-2), Point(-2), frozenset([-1]), frozenset([-2]), object(), 1.5]
    for one in keys:
        for other in keys:
            assert (recording._spelled(one) == recording._spelled(other)) == (one == other)


def test_rows_leave_memory_in_batches_and_a_later_run_appends_keys_of_its_own(tmp_path):
    path = tmp_path / "calls.csv"
    for run in (1, 2):
        cache = Cache(8, "lru", record=path)
        for _ in range(1500):
            cache.fetch("a", int)
        assert pl.read_csv(path).height > 1500 * run - 1024
        del cache
    assert pl.read_csv(path)["key"].unique_counts().to_list() == [1500, 1500]


@pytest.mark.parametrize("name", ["theirs.csv", "theirs.csv.gz", "theirs.parquet", "no/such.csv"])
def test_a_failure_to_write_fails_no_call_and_spoils_no_file(name, tmp_path, caplog):
    with contextlib.suppress(FileNotFoundError):
        (tmp_path / name).write_text("theirs")
    double = cached(8, "lru", record=tmp_path / name)(lambda number: 2 * number)
    assert sum(map(double, range(2500))) == 2499 * 2500
    double.cache.flush()
    assert [name in record.getMessage() for record in caplog.records] == [True]
    assert "/" in name or (tmp_path / name).read_text() == "theirs"
