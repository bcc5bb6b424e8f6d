"""Figures that a long trace takes from a sample of its keys, against those of all its keys."""

from functools import cache

import numpy as np
import pytest

from cachebench import read_trace, replay, synthesize
from cachebench.analysis.replay import curve
from cachebench.policies.hazard.optimal import optimism
from cachebench.support.capacity import REPORT_CAPACITIES
from cachebench.trace.sampling import sample_keys


@cache
def trace():
    return synthesize(family="pareto", shape=2, zipf=0.7, items=12_000, requests=80_000)


def test_a_sample_has_all_the_requests_and_writes_of_its_keys_and_no_others(tmp_path):
    random = np.random.default_rng(0)
    keys, operations = random.integers(0, 90, 400), random.choice(["get", "delete"], 400)
    rows = (
        f"{at},k{key},{op}\n" for at, (key, op) in enumerate(zip(keys, operations, strict=True))
    )
    (tmp_path / "log.csv").write_text("time,key,op\n" + "".join(rows))
    whole = read_trace(tmp_path / "log.csv")
    sample, kept = sample_keys(whole, 4)
    assert sample.keys.to_list() == whole.keys.gather(kept).to_list()
    assert np.array_equal(kept[sample.item], whole.item[sample.sample.position])
    assert np.array_equal(sample.counts, whole.counts[kept])
    is_requested = sample.changes.item < sample.items
    deleted = whole.changes.time[np.isin(whole.changes.item, kept)]
    assert np.array_equal(sample.changes.time[is_requested], deleted)


def test_a_long_traces_curve_is_exact_at_a_tenth_and_says_where_it_is_estimated(monkeypatch):
    monkeypatch.setattr(curve, "_LEAST_REQUESTS", 20_000)
    found = curve.replay_curve(trace(), "lru,s3-fifo", {"warmup": "10%"})
    whole = replay(trace(), REPORT_CAPACITIES, "lru,s3-fifo", warmup="10%")
    assert "estimated from one key in 4" in found.warnings[-1]
    assert found.headline.subject.misses == whole.headline.subject.misses
    rows = list(zip(found.to_dict()["results"], whole.to_dict()["results"], strict=True))
    for row, exact in rows:
        assert (row["policy"], row["capacity"]) == (exact["policy"], exact["capacity"])
        assert abs(row["miss_ratio"] - exact["miss_ratio"]) <= (row["miss_ratio_error"] or 0)
        assert row["estimate"] == (row["miss_ratio_error"] is not None)
    assert sum(row["estimate"] for row, _ in rows) == 14
    assert not curve.replay_curve(trace(), "lru", {"window": "10%"}).warnings


def test_optimism_from_a_sample_is_near_that_of_all_keys(monkeypatch):
    """A rate fitted to each key flatters sparse traffic, so there is much to measure."""
    options = {"family": "pareto", "shape": 2, "warmup": "10%"}
    [whole] = replay(trace(), 2000, "optimal", **options).scores
    monkeypatch.setattr(optimism, "_LEAST_REQUESTS", 15_000)
    [sampled] = replay(trace(), 2000, "optimal", **options).scores
    assert sampled.misses == whole.misses and whole.optimism > 0.015
    assert sampled.optimism != whole.optimism == pytest.approx(sampled.optimism, abs=0.005)
