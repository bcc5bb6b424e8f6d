import re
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
    synthesize,
)
from tests.helpers import ROOT, make_trace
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
    assert test.miss_ratio == pytest.approx(ttl.miss_ratio)
    assert test.lru_miss_ratio_at_capacity == pytest.approx(lru.miss_ratio)
    assert test.mean_occupancy == pytest.approx(ttl.mean_occupancy, rel=1e-4)
    assert test.peak_occupancy == ttl.peak_occupancy


def test_timers_are_compared_with_lru_at_the_memory_that_they_really_held():
    early, late = (renewal("pareto", 2, items=items, requests=8000) for items in (500, 1500))
    trace = make_trace([*early.item, *late.item], np.arange(16_000.0) ** 0.7)
    test = calibrate_timers(trace, 100, policy="fixed-ttl", family="pareto").held_out
    [lru] = replay(trace, round(test.mean_occupancy), "lru", warmup="50%").scores
    assert test.mean_occupancy > 130 and test.lru_miss_ratio == pytest.approx(lru.miss_ratio)


@pytest.mark.parametrize("from_model", [False, True])
def test_no_timer_is_shorter_than_the_clocks_tick_or_longer_than_the_log(from_model):
    trace = renewal("weibull", 0.9, items=1000, requests=8000)
    trace = replace(trace, time=np.floor(trace.time / trace.duration * 2000))
    if from_model:
        timers = plan_timers(fit(trace, family="weibull").model, "20%")
    else:
        timers = calibrate_timers(trace, "20%", family="weibull")
    until = timers.table["store_until"]
    assert {"always", "keep", "never"} == set(timers.table["action"])
    assert until.min() >= 1 and until.max() <= 2001


@pytest.mark.parametrize("later_zipf", [0.6, 1.1])
def test_predict_warns_only_if_the_halves_of_the_log_disagree(later_zipf, tmp_path):
    halves = [
        synthesize(family="poisson", zipf=zipf, items=1000, requests=5000, seed=seed)
        for seed, zipf in enumerate((0.6, later_zipf))
    ]
    keys = [key for half in halves for key in half.keys.gather(half.item)]
    fit(make_trace(keys), family="poisson").save(tmp_path / "model.parquet")
    said = [text for text in predict(tmp_path / "model.parquet", 100).warnings if "halves" in text]
    assert len(said) == (later_zipf != 0.6)
    for text in said:
        replayed = [100 * replay(half, 100, "lru").scores[0].miss_ratio for half in halves]
        assert list(map(int, re.findall(r"(\d+)%", text))) == pytest.approx(replayed, abs=1.5)


def test_a_model_of_a_log_with_no_clock_shows_no_seconds():
    trace = renewal("pareto", 2)
    model = fit(
        replace(trace, time=np.arange(trace.requests), has_clock=False), family="pareto"
    ).model
    for result in (plan_timers(model), predict(model)):
        words = repr(result).split()
        assert not {"min", "s", "h", "second."} & set(words)
        assert "no clock" in " ".join(words)
