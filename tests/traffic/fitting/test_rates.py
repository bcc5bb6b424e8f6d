import numpy as np
import pytest

from cachebench import fit, load_model, replay, synthesize
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import real_trace
from tests.traffic.fitting.traffic import fit_scale, merged, renewal


def short_lived():
    """Each key is busy for a few seconds of the hour, and then silent for good."""
    random = np.random.default_rng(0)
    return merged(
        [random.uniform(0, 3600) + random.exponential(5, n) for n in random.geometric(0.1, 300)]
    )


@pytest.mark.parametrize("name", ["short-lived", "apache", "zeek-dns"])
def test_rates_add_up_to_the_traffic_and_the_hottest_are_near_their_counts(name):
    trace = short_lived() if name == "short-lived" else real_trace(name)
    fitted = fit_scale(trace, family="lognormal")
    assert 0.85 <= fitted.model.rate.sum() * trace.duration / trace.requests <= 1.1
    _, rate, low, high, requests = fitted.hottest()
    assert requests.to_list() == sorted(trace.counts)[:-11:-1]
    assert (rate * trace.duration).to_numpy() == pytest.approx(requests.to_numpy(), rel=0.2)
    assert (low < rate).all() and (rate < high).all()


def test_the_interval_holds_the_true_rate_even_if_the_family_is_wrong():
    model = zipf_model(make_family("gamma", 0.1), 0.5, 500)
    fitted = fit_scale(synthesize(model, requests=50_000), family="poisson")
    rate = model.rates_for(fitted.trace)
    assert 0.92 < np.mean((fitted.rate_low <= rate) & (rate <= fitted.rate_high)) < 0.995


def test_a_file_keeps_the_long_run_rate_apart_from_the_scale_of_the_gaps(tmp_path):
    fitted = fit_scale(short_lived(), family="lognormal")
    fitted.save(tmp_path / "model.parquet")
    loaded = load_model(tmp_path / "model.parquet")
    assert loaded.renewal_rate.sum() < loaded.rate.sum() / 2
    assert (loaded.rate == fitted.model.rate).all()
    given, refitted = (
        replay(fitted.trace, 3, "optimal", **options)
        for options in ({"model": loaded}, {"family": "lognormal"})
    )
    assert given.scores[0].misses == refitted.scores[0].misses
    assert not any("add up" in warning for warning in given.warnings)


def test_sparse_traffic_is_named_by_its_family_though_a_replay_needs_the_markov_model():
    fitted = fit(renewal("erlang", 3, items=4000, requests=20_000))
    model = fitted.to_dict()["model"]
    names = model["family"], model["scale_family"], model["replay_family"]
    assert names == ("erlang", "erlang", "markov")
    assert (model["shape"], model["shape_interval"]) == (3, [3, 3])
    assert "Model: erlang 3" in repr(fitted) and "kind" not in fitted.to_polars().columns
    hazard = fitted.hazard().filter(fitted.hazard()["age"].is_between(0.3, 2))
    assert hazard["observed"].to_numpy() == pytest.approx(hazard["fitted"].to_numpy(), rel=0.2)
