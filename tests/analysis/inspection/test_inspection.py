from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench import synthesize
from cachebench.analysis.inspection import inspect_trace, time_resolution
from cachebench.analysis.replay import replay
from cachebench.io.readers import read_trace
from cachebench.io.writers import write_trace
from tests.helpers import make_trace


def test_the_figures_of_a_small_trace():
    trace = make_trace("abacabad", np.arange(8) * 2, {"a": 10, "b": 100, "c": 1, "d": 5})
    found = inspect_trace(trace).to_dict()
    figures = found["statistics"]
    assert figures.pop("working_sets")[:2] == [
        {"share": 0.5, "items": 1, "bytes": 10},
        {"share": 0.8, "items": 3, "bytes": 115},
    ]
    assert figures == {
        "estimated": False,
        "requests": 8,
        "items": 4,
        "bytes": 116,
        "rate": 8 / 14,
        "items_seen_once": 2,
        "miss_floor": 0.5,
        "byte_miss_floor": 116 / 246,
        "zipf": None,
        "zipf_error": None,
    }
    assert found["hottest"][1] == {"rank": 2, "key": "b", "requests": 2, "share": 0.25, "size": 100}


@given(st.lists(st.integers(0, 25), min_size=1, max_size=120))
def test_ranks_and_working_sets_equal_those_counted_plainly(keys):
    found, ranked = inspect_trace(make_trace(keys)), Counter(map(str, keys)).most_common()
    assert found.to_polars().select("key", "requests").rows() == ranked
    assert found.hottest.select("key", "requests").rows() == ranked[:10]
    assert found.items_seen_once == sum(count == 1 for _, count in ranked)
    assert len(found.working_sets) == 5
    for working in found.working_sets:
        covered = [count for _, count in ranked[: working.items]]
        assert (
            100 * sum(covered[:-1]) < round(100 * working.share) * len(keys) <= 100 * sum(covered)
        )


def test_the_floors_are_the_misses_of_a_cache_that_never_evicts():
    trace = make_trace("abacabad", sizes={"a": 10, "b": 100, "c": 1, "d": 5})
    found, row = inspect_trace(trace), replay(trace, "100%", "lru").to_polars().row(0, named=True)
    assert (found.miss_floor, found.byte_miss_floor) == (row["miss_ratio"], row["byte_miss_ratio"])


@pytest.mark.parametrize(
    ("times", "resolution"),
    [
        ([0, 7, 60], 1),
        ([0.001, 0.1 + 0.2, 86_400.123], 1e-3),
        ([0, 1e-9, 5], 1e-9),
        ([0, 1 / 3, 1], None),
        (None, None),
    ],
)
def test_the_resolution_is_the_last_digit_in_use(times, resolution):
    assert time_resolution(make_trace("abc", times)) == resolution


def test_a_sample_gives_marked_estimates_of_the_whole(tmp_path):
    trace = synthesize(family="poisson", zipf=0.8, items=100_000, requests=300_000)
    write_trace(replace(trace, size=1 + np.arange(trace.items) % 1000), tmp_path / "t.parquet")
    whole = inspect_trace(tmp_path / "t.parquet")
    sampled = inspect_trace(read_trace(tmp_path / "t.parquet", sample="10%"))
    exact, estimated = whole.to_dict()["statistics"], sampled.to_dict()["statistics"]
    assert (estimated["estimated"], estimated["requests"]) == (True, 300_000)
    assert estimated["byte_miss_floor"] is None
    for figure in ("items", "bytes", "items_seen_once", "miss_floor", "rate"):
        assert estimated[figure] == pytest.approx(exact[figure], rel=0.05)
    assert sampled.working_sets[-3].items == pytest.approx(whole.working_sets[-3].items, rel=0.05)
    assert f"for ~{sampled.items:,} items" in repr(sampled)
    assert "~" not in repr(whole)


@pytest.mark.parametrize("trace", [make_trace("a"), make_trace("aa", [5, 5])])
def test_the_smallest_traces_have_no_rate_and_still_show(trace):
    found = inspect_trace(trace)
    assert found.rate is None
    assert "for 1 item" in repr(found)
    assert found.plot().axes[0].get_xlabel() == "rank of the item"


def test_the_plot_shows_the_counts_and_the_fitted_law():
    trace = synthesize(family="poisson", zipf=1, items=200, requests=20_000)
    observed, fitted = inspect_trace(trace).plot().axes[0].lines
    assert observed.get_ydata()[0] == trace.counts.max()
    assert observed.get_xdata()[-1] == trace.items
    top = fitted.get_xdata() <= 100
    law = 20_000 / np.sum(1 / np.arange(1, 201)) / fitted.get_xdata()[top]
    assert fitted.get_ydata()[top] == pytest.approx(law, rel=0.1)
