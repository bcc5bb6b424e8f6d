from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cachebench import (
    CachebenchError,
    calibrate_timers,
    fit,
    plan_timers,
    predict,
    read_trace,
    replay,
)
from tests.helpers import ROOT
from tests.traffic.fitting.traffic import renewal


@cache
def site():
    return fit(read_trace(ROOT / "traces" / "access.log.gz"), family="markov")


@cache
def sized_renewal():
    trace = renewal("pareto", 2.5, items=1500, requests=150_000)
    sizes = np.random.default_rng(0).integers(100, 2000, trace.items)
    return fit(replace(trace, size=sizes), family="pareto")


def ratios(rows, policies):
    return [row.miss_ratio for row in rows if row.policy in policies]


@pytest.mark.parametrize("warmup", [None, "0%"])
def test_a_markov_model_predicts_its_logs_replay(warmup):
    cells, policies = "10%,1MiB", ("optimal:prefetch=false", "lru")
    predicted = predict(site().model, cells, warmup=warmup)
    replayed = replay(site().trace, cells, policies, model=site().model, warmup=warmup or "50%")
    expected = ratios(replayed.scores, policies)
    assert ratios(predicted.results, policies) == pytest.approx(expected, abs=0.03)
    assert [row.unit for row in predicted.results if row.policy == "lru"] == ["items", "bytes"]


def test_a_markov_model_gives_the_capacity_for_a_target_or_says_that_none_does():
    rows = {row.policy: row for row in predict(site().model, target_miss="50%").results}
    assert all(0.45 < row.miss_ratio <= 0.5 for row in rows.values())
    assert rows["optimal"].capacity < rows["lru"].capacity
    with pytest.raises(CachebenchError, match="a key's first"):
        predict(site().model, target_miss="0.001%")


def test_a_scale_model_predicts_a_replay_in_bytes():
    policies = ("optimal", "ttl", "static", "lru", "fixed-ttl")
    predicted = predict(sized_renewal().model, "200kB").results
    replayed = replay(sized_renewal().trace, "200kB", policies, family="pareto", warmup="20%")
    assert ratios(predicted, policies) == pytest.approx(ratios(replayed.scores, policies), abs=0.02)


@pytest.mark.parametrize("family", ["pareto", "markov"])
def test_a_model_of_a_sample_predicts_for_the_whole_log(family):
    log, policies = (
        renewal("pareto", 2, items=30_000, requests=150_000).to_polars(),
        ("optimal", "lru"),
    )
    whole, sampled = (
        predict(fit(log, family=family, sample=share).model, "4000,30%") for share in (None, "10%")
    )
    expected = ratios(whole.results, policies)
    assert ratios(sampled.results, policies) == pytest.approx(expected, abs=0.03)
    assert sampled.to_dict()["items"] == pytest.approx(whole.to_dict()["items"], rel=0.08)


def test_only_a_markov_model_takes_a_warm_up():
    with pytest.raises(CachebenchError, match="--warmup"):
        predict(sized_renewal().model, warmup="10%")


def test_timers_in_bytes_fill_the_capacity():
    for model in (sized_renewal().model, site().model):
        table = plan_timers(model, "200kB").to_polars()
        assert (table["occupancy"] * table["size"]).sum() == pytest.approx(200_000, rel=0.01)


def test_held_out_figures_are_those_of_a_replay_with_a_holdout():
    trace = sized_renewal().trace
    test = calibrate_timers(trace, 150, policy="ttl", family="pareto").held_out
    ttl, lru = replay(trace, 150, "ttl,lru", family="pareto", holdout="50%").scores
    assert (test.miss_ratio, test.lru_miss_ratio) == pytest.approx((ttl.miss_ratio, lru.miss_ratio))
    assert (test.mean_occupancy, test.peak_occupancy) == (ttl.mean_occupancy, ttl.peak_occupancy)


def test_a_model_of_a_log_with_no_clock_shows_no_seconds():
    trace = renewal("pareto", 2)
    model = fit(
        replace(trace, time=np.arange(trace.requests), has_clock=False), family="pareto"
    ).model
    for result in (plan_timers(model), predict(model)):
        words = repr(result).split()
        assert not {"min", "s", "h", "second."} & set(words)
        assert "no clock" in " ".join(words)
