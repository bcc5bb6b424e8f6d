"""A million requests under the true model, against values that theory and long runs agree on."""

import pytest

from cachebench import read_trace, replay, synthesize
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model


@pytest.mark.parametrize(
    ("family", "shape", "zipf", "optimal", "lru"),
    [
        ("pareto", 2, 0, 0.810, 0.810),
        ("pareto", 2, 0.5, 0.649, 0.725),
        ("pareto", 2, 1, 0.283, 0.354),
        ("erlang", 4, 0, 0.755, 0.999),
        ("erlang", 4, 0.5, 0.609, 0.952),
        ("erlang", 4, 1, 0.259, 0.498),
    ],
)
def test_miss_ratios_reach_their_long_run_values(family, shape, zipf, optimal, lru):
    model = zipf_model(make_family(family, shape), zipf, 1000)
    timed = "ttl" if family == "pareto" else "prefetch"
    policies = ["optimal", "lru", "threshold", timed]
    result = replay(synthesize(model, requests="1M"), 100, policies, warmup="20%", model=model)
    assert result.miss_ratio("optimal") == pytest.approx(optimal, abs=0.005)
    assert result.miss_ratio("lru") == pytest.approx(lru, abs=0.005)
    threshold, timer = result.scores[2:]
    assert timer.misses == threshold.misses
    assert [threshold.mean_occupancy, timer.mean_occupancy] == pytest.approx([100, 100], rel=0.02)


def test_a_tenth_of_a_million_keys_estimates_the_whole_within_a_hundredth():
    model = zipf_model(make_family("pareto", 2), 0.8, "1M")
    trace = synthesize(model, requests="3M")
    sample = read_trace(trace.to_polars(), sample="10%")
    whole, estimate = (
        replay(version, "100k", "lru,s3-fifo,optimal", model=model).to_polars()
        for version in (trace, sample)
    )
    assert estimate["miss_ratio"].to_list() == pytest.approx(whole["miss_ratio"], abs=0.01)
    assert estimate["estimate"].all() and not whole["estimate"].any()
    assert "may be off by" in replay(sample, 1000, "lru").warnings[0]
