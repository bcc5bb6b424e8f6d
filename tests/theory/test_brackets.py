import numpy as np
import pytest
from scipy.stats import binom

from cachebench import predict, replay, synthesize
from cachebench.theory import request_hazard_cdf
from cachebench.theory.brackets import _fewer_than
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model


def bounds(model, capacity):
    row = predict(model, capacity).results[0]
    return row.miss_ratio_low, row.miss_ratio_high


@pytest.mark.parametrize(("name", "shape"), [("pareto", 2), ("erlang", 4), ("lognormal", 1)])
@pytest.mark.parametrize(("zipf", "capacity"), [(0, 5), (0.8, 5), (0.8, 25)])
def test_the_bounds_bracket_a_long_replay_of_fifty_items(name, shape, zipf, capacity):
    model = zipf_model(make_family(name, shape), zipf, 50)
    trace = synthesize(model, requests=200_000)
    low, high = bounds(model, capacity)
    assert low < replay(trace, capacity, "optimal", model=model).scores[0].miss_ratio < high
    assert high - low < 0.1


def test_the_bounds_are_averages_over_order_statistics():
    family, random = make_family("erlang", 4), np.random.default_rng(0)
    model = zipf_model(family, 0.5, 20)
    hazards = model.rate * family.hazard(family.draw_ages(random, 20 * 20_000).reshape(-1, 20))
    ranked = -np.sort(-hazards, axis=1)
    drawn = [
        np.average(
            request_hazard_cdf(ranked[:, [rank - 1]] / model.rate, family).mean(axis=0),
            weights=model.rate,
        )
        for rank in (6, 4)
    ]
    assert bounds(model, 4) == pytest.approx(drawn, abs=0.005)


@pytest.mark.parametrize("items", [30, 900, 100_000])
def test_the_count_of_equal_items_is_binomial(items):
    counts = np.round(0.3 * items + np.array([-1, 0, 2]) * np.sqrt(items) / 2)
    found = _fewer_than(counts, np.array([0.3]), np.array([float(items)]))
    assert found == pytest.approx(binom.cdf(counts - 1, items, 0.3), abs=1e-4)


def test_the_bounds_meet_where_the_optimum_is_known():
    assert bounds(zipf_model(make_family("poisson"), 0, 50), 5) == pytest.approx((0.9, 0.9))
    assert bounds(zipf_model(make_family("erlang", 4), 1, 50), 50) == (0, 0)


@pytest.mark.parametrize("capacity", [1, 49])
def test_the_bounds_hold_at_the_ends(capacity):
    model = zipf_model(make_family("pareto", 2), 0, 50)
    low, high = bounds(model, capacity)
    trace = synthesize(model, requests=200_000)
    assert 0 <= low <= replay(trace, capacity, "optimal", model=model).scores[0].miss_ratio <= high


def test_an_infinite_catalogue_has_no_bounds():
    assert predict(family="erlang", shape=4, zipf=0.5).results[0].miss_ratio_low is None
