from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cachebench import CachebenchError, plan_timers, predict, replay, synthesize
from cachebench.theory.rules import TIMER_POLICIES
from cachebench.traffic.models.scale import zipf_model
from tests.theory.references import FAMILIES, apply_timers

each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


@each_family
@pytest.mark.parametrize("policy", TIMER_POLICIES)
def test_the_table_applied_by_hand_gives_the_misses_of_a_replay(family, policy):
    whole = zipf_model(family, 0.7, 120)
    trace = synthesize(whole, requests=4000)
    model = replace(whole, keys=whole.keys[:100], rate=whole.rate[:100], default_rate=2.0)
    [score] = replay(trace, 40, policy, model=model).scores
    assert (~apply_timers(plan_timers(model, 40, policy=policy), trace)).sum() == score.misses


@each_family
@pytest.mark.parametrize(("items", "window"), [(300, None), (300, 0.5), (20_000, None)])
def test_the_table_adds_up_to_the_capacity_and_to_the_prediction(family, items, window):
    model = replace(zipf_model(family, 0.7, items), window=window)
    predicted = {row.policy: row.miss_ratio for row in predict(model, 90).results}
    for policy in TIMER_POLICIES:
        timers = plan_timers(model, 90, policy=policy)
        assert timers.table["occupancy"].sum() == pytest.approx(90, rel=1e-5)
        # Where a key stands for several, predict splits the last one, and a table cannot.
        splits_a_key = window is not None and policy in ("ttl", "prefetch")
        tolerance = 2e-3 if splits_a_key else 1e-5
        assert timers.miss_ratio == pytest.approx(predicted[policy], abs=tolerance)


def test_a_pareto_timer_ends_where_the_hazard_falls_to_the_threshold():
    timers = plan_timers(family="pareto", shape=2, zipf=0.5, items=1000)
    kept = timers.table.filter(action="keep")
    rate = kept["rate"].to_numpy()
    expected = 2 / timers.threshold - 1 / rate
    assert kept["store_until"].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert kept["hit_probability"].to_numpy() == pytest.approx(
        1 - (1 + rate * expected) ** -2, abs=1e-5
    )
    assert 2 * timers.table.filter(action="never")["rate"].max() <= timers.threshold


@pytest.mark.parametrize(
    ("family", "policy", "actions"),
    [
        ("rising", "threshold", {"prefetch", "never"}),
        ("rising", "ttl", {"always", "never"}),
        ("pareto", "prefetch", {"always", "never"}),
        ("humped", "threshold", {"window", "never"}),
        ("humped", "fixed-ttl", {"keep"}),
    ],
)
def test_the_actions_follow_the_shape_of_the_hazard(family, policy, actions):
    timers = plan_timers(zipf_model(FAMILIES[family], 0.5, 500), policy=policy)
    assert set(timers.table["action"]) == actions


def test_each_hump_of_a_hazard_gets_a_window_whose_edges_are_at_the_threshold():
    family = FAMILIES["wavy"]
    timers = plan_timers(zipf_model(family, 0.3, 50), "40%")
    rows = timers.table.drop_nulls("store_until_3")
    rate = rows["rate"].to_numpy()[:, None]
    edges = rows.select(pl.col("^store_(until.*|from_.)$")).to_numpy()[:, :5]
    assert rows.height > 0 and (np.diff(edges) > 0).all()
    assert rate * family.hazard(rate * edges) == pytest.approx(timers.threshold, rel=1e-3)


def test_tied_keys_are_stored_in_the_order_of_the_model():
    timers = plan_timers(None, 3, family="poisson", zipf=0, items=10)
    assert timers.table["action"].to_list() == ["always"] * 3 + ["never"] * 7


def test_asking_timers_for_a_picture_is_a_clear_error():
    with pytest.raises(CachebenchError, match="no picture"):
        plan_timers(family="poisson", zipf=1, items=10).plot()
