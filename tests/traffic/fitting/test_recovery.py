from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recovery import DENSE, SPARSE, TRUTHS, draw, floored
from cachebench.analysis.replay import replay
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.scale import zipf_model
from cachebench.traffic.models.synthesis import synthesize
from tests.helpers import make_trace
from tests.traffic.fitting.traffic import fit_scale, renewal

# Gamma at a whole shape is Erlang, and a coarse clock may not tell the two apart.
CONTAINED_IN = {"erlang": "gamma"}


def assert_close(found, truth, tolerance, wider=None):
    assert found.name in (truth.name, wider)
    if shape := truth.summary()["shape"]:
        assert found.summary()["shape"] == pytest.approx(shape, rel=tolerance)


@pytest.mark.parametrize("size", [SPARSE, DENSE], ids=["sparse", "dense"])
@pytest.mark.parametrize("truth", TRUTHS, ids=str)
def test_the_family_and_shape_are_found_and_the_checks_pass(truth, size):
    fitted = fit_scale(draw(truth, *size, seed=1))
    assert_close(fitted.model.family, truth, 0.05)
    assert fitted.verdict.bound == "yes"
    expected = {"poisson": "memoryless", "erlang": "regular"}.get(truth.name, "bursty")
    assert fitted.traffic == expected


@pytest.mark.parametrize("truth", TRUTHS, ids=str)
def test_a_clock_that_makes_a_fifth_of_the_gaps_zero_gives_the_same_shape(truth):
    size = SPARSE if truth.name in ("poisson", "erlang") else DENSE
    fitted = fit_scale(floored(draw(truth, *size, seed=2)))
    assert_close(fitted.model.family, truth, 0.1, wider=CONTAINED_IN.get(truth.name))
    assert all(found.status != "flagged" for found in fitted.diagnostics)


def test_gaps_of_zero_are_no_burst_even_if_each_tick_is_sorted_by_key():
    trace = floored(renewal("poisson"))
    order = np.lexsort((trace.item, trace.time))
    assert (
        fit_scale(make_trace(trace.item[order].tolist(), trace.time)).model.family.name == "poisson"
    )


def test_independent_references_with_no_clock_are_memoryless():
    fitted = fit_scale(make_trace(renewal("poisson", zipf=1.2).item.tolist()))
    assert fitted.model.family.name == "poisson"
    share = fitted.trace.counts.max() / fitted.trace.requests
    assert fitted.model.rate.max() == pytest.approx(share, rel=0.03)


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    model = zipf_model(make_family("weibull", 0.7), 0.5, 400)
    shapes, rates, widths = [], [], []
    for seed in range(40):
        fitted = fit_scale(synthesize(model, requests=4000, seed=seed), family="weibull")
        (low, high), rate = fitted.shape_interval, model.rates_for(fitted.trace)
        shapes.append(fitted.model.family.shape)
        widths.append((low, high))
        rates.append(np.mean((fitted.rate_low <= rate) & (rate <= fitted.rate_high)))
    low, high = np.transpose(widths)
    assert np.mean((low < 0.7) & (high > 0.7)) >= 0.85
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * np.std(shapes), rel=0.3)
    assert np.mean(rates) == pytest.approx(0.95, abs=0.03)


def test_the_empirical_family_follows_gaps_with_two_modes():
    truth = Empirical((0.01, 0.1, 1, 5, 10, 20, 100), (3, 2, 0.05, 0.01, 0.5, 0.02, 0.02))
    found = fit_scale(draw(truth, 200, 60_000)).model.family
    age = np.geomspace(0.01, 10, 50)
    assert found.name == "empirical"
    assert np.abs(found.gap_cdf(age) - truth.gap_cdf(age)).max() < 0.03


@pytest.mark.parametrize("truth", TRUTHS[1:3], ids=str)
def test_a_model_of_the_first_half_serves_optimal_as_well_as_the_truth(truth):
    model = zipf_model(truth, 0.5, 300)
    trace = synthesize(model, requests=300_000)
    true = replay(trace, policies="optimal", model=model, warmup="50%").scores[0]
    held_out = replay(trace, policies="optimal", holdout="50%").scores[0]
    assert held_out.miss_ratio == pytest.approx(true.miss_ratio, abs=0.005)


def test_the_default_rate_is_that_of_the_items_still_to_come():
    model = zipf_model(make_family("poisson"), 0.8, 5000)
    trace = synthesize(model, requests=40_000)
    fitted = fit_scale(trace.head(20_000), family="poisson").model
    newcomers = model.rates_for(trace)[fitted.items :]
    assert fitted.default_rate == pytest.approx(newcomers.mean(), rel=0.3)


def test_the_unit_of_time_changes_only_the_rates():
    trace = renewal("gamma", 0.5, requests=5000)
    seconds, slower = (
        fit_scale(replace(trace, time=trace.time * k), family="gamma") for k in (1, 1024)
    )
    assert slower.model.family.shape == pytest.approx(seconds.model.family.shape)
    assert slower.model.rate * 1024 == pytest.approx(seconds.model.rate)


def test_a_shape_at_its_limit_is_reported():
    fitted = fit_scale(renewal("gamma", 0.1), family="pareto")
    assert fitted.candidates[0].at_limit == ("shape",)
    assert fitted.shape_interval is None
    assert "ran to its limit of 1.01" in fitted.warnings[0]
