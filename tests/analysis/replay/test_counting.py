from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench import replay, synthesize
from cachebench.support.errors import OptionError
from tests.helpers import make_trace


def plain_lru(keys, capacity):
    cache, hits = OrderedDict(), []
    for key in keys:
        hits.append(key in cache)
        cache[key] = True
        cache.move_to_end(key)
        if len(cache) > capacity:
            cache.popitem(last=False)
    return np.array(hits)


@given(
    keys=st.lists(st.integers(0, 9), min_size=2, max_size=80),
    capacity=st.integers(1, 12),
    window=st.integers(1, 30),
    data=st.data(),
)
def test_every_figure_counts_only_the_scored_requests(keys, capacity, window, data):
    warmup = data.draw(st.integers(0, len(keys) - 1))
    sizes = np.arange(1, 11) ** 2
    trace = make_trace(keys, sizes=sizes)
    result = replay(trace, capacity, "lru", warmup=warmup, window=window)
    missed, size = ~plain_lru(keys, capacity)[warmup:], sizes[keys][warmup:]

    (row,) = result.to_dict()["results"]
    assert (row["requests"], row["misses"]) == (len(missed), missed.sum())
    assert row["fetches"] == row["misses"]
    assert row["byte_miss_ratio"] == pytest.approx(size[missed].sum() / size.sum())
    assert row["peak_occupancy"] == min(capacity, trace.items)
    by_window = [missed[start : start + window].sum() for start in range(0, len(missed), window)]
    assert [part["misses"] for part in row["windows"]] == by_window
    assert result.floor == (trace.items - len(set(keys[:warmup]))) / len(missed)


@pytest.mark.parametrize("warmup", ["25%", 25, "25", "50s"])
def test_a_warm_up_is_a_share_a_count_or_a_duration(warmup):
    trace = make_trace(range(100), times=np.arange(100) * 2 + 1000)
    assert replay(trace, 1, "lru", warmup=warmup).scores[0].requests == 75


def test_a_window_without_requests_has_no_miss_ratio():
    trace = make_trace("aaab", times=[0, 10, 130, 179])
    windows = replay(trace, 1, "lru", window="1min").over_time()
    assert windows["start"].to_list() == [0, 60, 120]
    assert windows["miss_ratio"].to_list() == [0.5, None, 0.5]


def test_occupancy_is_averaged_over_time():
    trace = make_trace("abb", times=[0, 1, 4])
    assert replay(trace, 5, "lru").scores[0].mean_occupancy == (1 * 1 + 2 * 3) / 4


def test_shares_that_resolve_alike_are_replayed_once():
    result = replay(make_trace("abcabc"), "1%,2%,100%", "lru")
    assert result.to_polars()["capacity"].to_list() == [1, 3]


def test_threads_never_change_a_result():
    trace = synthesize(family="erlang", shape=4, items=200, requests=10_000)
    one, several = (
        replay(trace, "2%,20%", "all", family="erlang", shape=4, jobs=jobs) for jobs in (1, 4)
    )
    assert one.to_dict() == several.to_dict()


def test_no_model_is_fitted_unless_a_policy_needs_one():
    assert replay(make_trace("abab"), 1, "lru,fixed-ttl,belady").model is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"warmup": "100%"}, "whole trace"),
        ({"warmup": "soon"}, "give a share"),
        ({"warmup": "1h"}, "no clock"),
        ({"holdout": "100%"}, "no request to fit on"),
        ({"holdout": "0%"}, "no request to score"),
        ({"holdout": "50%", "model": "model.parquet"}, "Leave out one"),
        ({"window": "0"}, "too short"),
        ({"capacities": "1MB"}, "needs item sizes"),
        ({"policies": ","}, "names no policy"),
        ({"shape": 2}, "belongs to a family"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, cause):
    with pytest.raises(OptionError, match=cause):
        replay(make_trace("abab"), **{"policies": "lru", **options})
