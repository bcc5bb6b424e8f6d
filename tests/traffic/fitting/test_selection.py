import json
from dataclasses import replace

import numpy as np
import pytest

from cachebench import CachebenchError, Model, fit, replay
from cachebench.traffic.fitting.announcing import announced_share
from cachebench.traffic.fitting.selection import hindsight_on_rates
from tests.helpers import make_trace
from tests.markov_traffic import renewal, steady


def test_the_papers_model_is_used_where_it_holds_and_keys_are_busy():
    fitted = fit(renewal("erlang", 4, keys=200, requests=60_000)[0])
    assert (str(fitted.model.family), fitted.kinds) == ("erlang 4", ())


def test_a_swell_of_load_calls_for_the_markov_model():
    fitted = fit(renewal("erlang", 4, keys=200, requests=60_000, swell=0.9)[0])
    assert (fitted.model.family.name, "not seen to fit" in fitted.reason) == ("markov", True)
    assert {kind.rhythm for kind in fitted.kinds} == {"regular"}


def test_hindsight_on_rates_is_seen_where_it_invents_room():
    trace, capacity, least = steady(0, 4000)
    [named] = replay(trace, capacity, "optimal", family="poisson", warmup="50%").scores
    assert least - named.miss_ratio > 0.06
    assert named.miss_ratio + named.optimism == pytest.approx(least, abs=0.01)
    assert hindsight_on_rates(trace) > 0.06
    assert "too few requests" in fit(trace).reason


def test_a_markov_fit_still_offers_all_that_a_fit_did():
    trace = steady(0.8, 1000)[0]
    fitted, scale = fit(trace), fit(trace, family="scale")
    assert isinstance(fitted.model, Model)
    assert fitted.to_polars().equals(scale.to_polars())
    printed = json.loads(json.dumps(fitted.to_dict(), allow_nan=False))
    assert printed["candidates"] == scale.to_dict()["candidates"]
    assert sum(kind["request_share"] for kind in printed["model"]["kinds"]) == pytest.approx(1)
    assert ", memoryless, lasting" in repr(replace(fitted, needs_kinds=True))
    assert "kind of" not in repr(fitted)
    hazard, *_, gaps = replace(fitted, needs_kinds=True).plot().axes
    assert (hazard.get_title(), len(gaps.lines)) == ("Hazard", len(fitted.kinds))


@pytest.mark.parametrize("keys", ["a", "ab", "a" * 50, "abc" * 30])
def test_the_markov_model_fits_the_smallest_traces(keys):
    result = replay(
        make_trace(keys), 3, "optimal,optimal:prefetch=false,ttl,static", family="markov"
    )
    assert {score.misses for score in result.scores} == {len(set(keys))}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"family": "markov", "shape": 2}, "has no shape"), ({"family": "markof"}, "mean markov")],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(CachebenchError, match=message):
        fit(make_trace("abab"), **options)


def test_requests_that_come_in_pairs_are_seen_to_announce_each_other():
    pages = np.random.default_rng(0).zipf(1.3, 10_000) % 500
    assert announced_share(make_trace(pages.tolist())) < 0.02
    paired = np.stack([pages, pages + 500], axis=1).ravel()
    assert announced_share(make_trace(paired.tolist())) == pytest.approx(0.45, abs=0.07)
