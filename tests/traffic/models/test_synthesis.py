import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from benchmarks.recovery import TRUTHS
from cachebench import CachebenchError, fit, read_trace, synthesize
from cachebench.traffic.models import renewal
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import cli

each_family = pytest.mark.parametrize("family", TRUTHS, ids=str)


@given(st.sampled_from(TRUTHS), st.integers(1, 50), st.integers(1, 500), st.integers(0, 99))
def test_a_seed_gives_exactly_the_requests_asked_for_and_the_same_again(
    family, items, requests, seed
):
    model = zipf_model(family, 0.8, items)
    trace, again = (synthesize(model, requests=requests, seed=seed) for _ in range(2))
    assert trace.requests == requests
    assert (np.diff(trace.time) >= 0).all()
    assert trace.to_polars().equals(again.to_polars())


@each_family
def test_gaps_follow_the_family_at_each_items_rate_across_chunks(family, monkeypatch):
    monkeypatch.setattr(renewal, "_CHUNK_REQUESTS", 1000)
    model = zipf_model(family, 1, 5)
    trace = synthesize(model, requests=30_000)
    for item, rate in enumerate(model.rates_for(trace)):
        gaps = np.diff(trace.time[trace.item == item]) * rate
        assert kstest(gaps, family.gap_cdf).pvalue > 1e-4


@each_family
def test_traffic_is_stationary_from_the_start(family):
    """20,000 items of rate 1 make 2,000 requests in any tenth of a second, the first included."""
    trace = synthesize(zipf_model(family, 0, 20_000), requests=12_000)
    counts, _ = np.histogram(trace.time, np.arange(6) / 10)
    assert counts == pytest.approx(2000, rel=0.12)


@pytest.mark.parametrize("name", ["t.csv", "t.csv.zst", "t.parquet"])
def test_a_file_keeps_every_gap(name, tmp_path):
    options = {"family": "gamma", "shape": 0.5, "zipf": 1.5, "items": 2000, "requests": 20_000}
    flags = [part for flag, value in options.items() for part in (f"--{flag}", value)]
    written = cli("synth", *flags, "-o", tmp_path / name, "--json").json["trace"]
    drawn, read = synthesize(**options), read_trace(tmp_path / name)
    assert (written["requests"], written["items"]) == (20_000, drawn.items)
    assert read.keys.equals(drawn.keys)
    assert np.diff(read.time) == pytest.approx(np.diff(drawn.time), abs=1e-15)


def test_a_twin_of_a_log_has_its_shape_and_can_hide_its_keys():
    log = synthesize(family="weibull", shape=0.6, items=200, requests=20_000).to_polars()
    model = fit(log.with_columns(key="/private/" + log["key"]), family="weibull").model
    assert set(synthesize(model, requests=1000).keys) <= set(model.keys)
    twin = synthesize(model, requests=40_000, anonymous=True)
    assert set(twin.keys) == {str(rank) for rank in range(1, 201)}
    assert fit(twin, family="weibull").model.family.shape == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"family": "pareto", "shape": 0.5}, "--shape"),
        ({"family": "erlang", "shape": 2.5}, "--shape"),
        ({"family": "paretto"}, "pareto"),
        ({"zipf": -1}, "--zipf"),
        ({"items": 0}, "--items"),
        ({"requests": "many"}, "--requests"),
        ({"seed": -1}, "--seed"),
    ],
)
def test_a_bad_option_is_named(options, flag):
    with pytest.raises(CachebenchError, match=flag):
        synthesize(**options)
