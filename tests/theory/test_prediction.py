import json
from dataclasses import replace

import numpy as np
import pytest

from cachebench import predict, replay, synthesize
from cachebench.support.errors import OptionError
from cachebench.theory.forecast import POLICIES
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import Model, zipf_model
from tests.theory.references import FAMILIES, Grid
from validation import closed_forms

each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def rows(*arguments, **options):
    return {row.policy: row for row in predict(*arguments, **options).results}


def misses(*arguments, **options):
    return {policy: row.miss_ratio for policy, row in rows(*arguments, **options).items()}


@pytest.mark.parametrize(
    ("shape", "zipf", "percent"),
    [(2, 0, 10), (2, 0.5, 10), (2, 0.5, 60), (1.3, 0.9, 0.1), (6, 0.2, 95), (2, 0.99, 10)],
)
def test_an_infinite_pareto_catalogue_has_its_closed_forms(shape, zipf, percent):
    ours = misses(None, f"{percent}%", family="pareto", shape=shape, zipf=zipf)
    best = closed_forms.optimal_miss_ratio(shape, zipf, percent / 100)
    static = closed_forms.static_miss_ratio(zipf, percent / 100)
    expected = {"optimal": best, "ttl": best, "prefetch": static, "static": static}
    assert {policy: ours[policy] for policy in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "zipf", "optimal", "lru", "threshold"),
    [("pareto", 0.5, 0.649, 0.725, 3.65148), ("rising", 0.5, 0.609, 0.952, 4.04262)],
)
def test_a_thousand_items_give_the_values_of_long_runs(family, zipf, optimal, lru, threshold):
    ours = rows(family=FAMILIES[family], zipf=zipf, items=1000)
    assert ours["optimal"].miss_ratio == pytest.approx(optimal, abs=0.002)
    assert ours["lru"].miss_ratio == pytest.approx(lru, abs=0.002)
    assert ours["optimal"].threshold == pytest.approx(threshold, abs=1e-5)
    assert ours["threshold"].threshold < threshold


@each_family
def test_each_timer_policy_matches_its_definition_on_a_grid(family):
    model, grid = zipf_model(family, 0.6, 24), Grid(family)
    ours = misses(model, 8)
    for policy in ("threshold", "ttl", "prefetch", "fixed-ttl"):
        # The twin mixes two schedules at a jump, where we give one item a timer between them.
        jumps = policy in ("ttl", "prefetch")
        difference = ours[policy] - grid.miss_ratio(policy, model.rate, 8)
        assert -3e-4 < difference < (4e-3 if jumps else 3e-4), policy
    assert ours["static"] == pytest.approx(model.rate[8:].sum() / model.rate.sum())


@each_family
def test_predictions_match_a_replay(family):
    model = zipf_model(family, 0.7, 500)
    trace = synthesize(model, requests=250_000)
    replayed = replay(trace, 100, POLICIES, model=model, warmup="30%").to_polars()
    predicted = rows(model, 100)
    for row in replayed.iter_rows(named=True):
        expected = predicted[row["policy"]]
        assert row["miss_ratio"] == pytest.approx(expected.miss_ratio, abs=0.008), row
        if expected.fetch_ratio is not None:
            assert row["fetches"] / row["requests"] == pytest.approx(expected.fetch_ratio, abs=0.01)


def test_a_model_of_a_short_log_counts_the_keys_that_the_log_did_not_show():
    whole = zipf_model(make_family("gamma", 0.3), 0.6, 40_000)
    trace = synthesize(whole, requests=30_000)
    seen = Model(whole.family, trace.keys, whole.rates_for(trace), 1.0, trace.duration)
    assert trace.items < whole.items / 3
    assert misses(seen, 500) == pytest.approx(misses(whole, 500), abs=0.01)
    assert misses(replace(seen, window=None), 500)["lru"] < misses(whole, 500)["lru"] - 0.05
    assert "keys that its log did not show" in predict(seen).warnings[0]
    assert rows(seen, target_miss="1%")["optimal"].capacity > seen.items
    assert misses(seen)["prefetch"] == pytest.approx(misses(seen)["static"])


def test_a_large_catalogue_in_bands_gives_the_sum_over_its_items():
    model = zipf_model(FAMILIES["pareto"], 0.8, 200_000)
    for row in (rows(model)["ttl"], rows(family=model.family, zipf=0.8, items=200_000)["ttl"]):
        level = np.minimum(row.threshold / model.rate / 2, 1)
        assert (1 - level).sum() == pytest.approx(20_000, rel=1e-5)
        assert row.miss_ratio == pytest.approx(np.average(level**2, weights=model.rate), abs=1e-6)
        assert row.occupancy_sd == pytest.approx(np.sqrt((level * (1 - level)).sum()), rel=1e-4)
        assert 2 * np.exp(-2 * row.occupancy_stray**2 / 200_000) == pytest.approx(0.01)


@pytest.mark.parametrize("items", [None, 10, 1000, 10**9])
def test_tied_hazards_fill_exactly_the_capacity(items):
    ours = misses(None, "30%", family="poisson", zipf=0, items=items)
    assert ours == pytest.approx(dict.fromkeys(POLICIES, 0.7), abs=1e-6)


@pytest.mark.parametrize("zipf", [1e-9, 0.5, 1.5])
def test_with_poisson_traffic_nothing_beats_static(zipf):
    ours = misses(family="poisson", zipf=zipf, items=10**6)
    for policy in ("optimal", "threshold", "ttl", "prefetch"):
        assert ours[policy] == pytest.approx(ours["static"], abs=1e-9)


@each_family
@pytest.mark.parametrize(("items", "capacity"), [(None, "100%"), (50, "100%"), (1, 7)])
def test_a_cache_that_holds_everything_misses_nothing(family, items, capacity):
    assert set(misses(None, capacity, family=family, zipf=0.8, items=items).values()) == {0}


@pytest.mark.parametrize("question", [{}, {"target_miss": "5%"}])
def test_a_steep_infinite_catalogue_misses_nothing_and_says_that_the_limit_is_slow(question):
    prediction = predict(family="erlang", shape=4, zipf=1, **question)
    assert {row.miss_ratio for row in prediction.results} == {0}
    assert "convergence to that limit is slow" in prediction.warnings[0]


@pytest.mark.parametrize(
    ("options", "warning"),
    [({"shape": 1.01, "items": 1000}, "no real log"), ({"shape": 2, "items": 50}, "rough at 5")],
)
def test_figures_that_are_not_to_be_trusted_come_with_a_warning(options, warning):
    assert warning in " ".join(predict(family="pareto", zipf=0.5, **options).warnings)
    assert predict(family="pareto", zipf=0.5, shape=2, items=1000).warnings == ()


@pytest.mark.parametrize("family", ["pareto", "wavy"])
def test_a_target_gets_the_least_capacity_that_reaches_it(family):
    traffic = {"family": FAMILIES[family], "zipf": 0.9, "items": 2000}
    for policy, row in rows(target_miss="20%", **traffic).items():
        assert misses(None, row.capacity, **traffic)[policy] == row.miss_ratio <= 0.2
        assert misses(None, row.capacity - 1, **traffic)[policy] > 0.2


def test_a_target_in_an_infinite_catalogue_inverts_the_closed_form():
    share = rows(family="pareto", shape=2, zipf=0.5, target_miss=0.3)["optimal"].capacity
    assert closed_forms.optimal_miss_ratio(2, 0.5, share) == pytest.approx(0.3, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("family", "shape"),
    [("pareto", 1.0001), ("gamma", 0.005), ("weibull", 1000), ("hyperexponential", 30)],
)
@pytest.mark.parametrize(("zipf", "items"), [(0, 7), (0.7, None), (10, 10**12)])
def test_at_extreme_shapes_no_policy_beats_threshold(family, shape, zipf, items):
    prediction = predict(family=family, shape=shape, zipf=zipf, items=items)
    results = json.loads(json.dumps(prediction.to_dict(), allow_nan=False))["results"]
    ours = {row["policy"]: row["miss_ratio"] for row in results}
    assert all(0 <= ours["threshold"] <= ratio + 1e-6 <= 1 + 1e-6 for ratio in ours.values())
    assert ours["optimal"] <= ours["static"] + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zipf": None}, "both --family and --zipf"),
        ({"zipf": -1}, "an exponent from 0"),
        ({"zipf": np.nan}, "an exponent from 0"),
        ({"capacities": 100}, "the catalogue is infinite"),
        ({"capacities": "1GB"}, "model has no sizes"),
        ({"capacities": "1%", "target_miss": "5%"}, "Leave out -c"),
        ({"target_miss": 5}, "such as 5%"),
        ({"items": 0}, "above 0"),
        ({"model": zipf_model(FAMILIES["pareto"], 1, 5)}, "Leave out --zipf"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(OptionError, match=message):
        predict(**{"family": "poisson", "zipf": 0.5} | options)


def test_the_picture_draws_policies_that_coincide_as_one_curve():
    [axes] = predict(family="erlang", shape=4, zipf=0.5, items=10_000).plot().axes
    labels = [line.get_label() for line in axes.lines]
    assert labels == ["optimal, threshold, prefetch", "ttl, static", "lru, fixed-ttl"]
