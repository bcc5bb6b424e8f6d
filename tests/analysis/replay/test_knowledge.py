from functools import cache

import numpy as np
import pytest

from cachebench import replay, synthesize
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import make_trace

HAZARD_POLICIES = "optimal,threshold,ttl,prefetch,fixed-ttl,static"


@cache
def traffic(family, shape, requests=20_000):
    model = zipf_model(make_family(family, shape), 0.5, 200)
    return model, synthesize(model, requests=requests)


def knowledge(**options):
    result = replay(traffic("pareto", 2)[1], policies="optimal,fixed-ttl,lru,belady", **options)
    return [score.knowledge for score in result.scores]


def test_every_result_says_what_the_policy_knew():
    assert knowledge() == ["hindsight", "hindsight", "online", "future"]
    assert knowledge(holdout="50%") == ["holdout", "holdout", "online", "future"]
    assert knowledge(model=traffic("pareto", 2)[0]) == ["model", "model", "online", "future"]


@pytest.mark.parametrize(("family", "shape"), [("pareto", 2), ("erlang", 4)])
def test_nothing_after_the_split_reaches_the_model_or_the_timers(family, shape):
    trace = traffic(family, shape)[1]
    keys, times = trace.item.copy(), trace.time.copy()
    keys[15_000:] = np.arange(5000) % 700 + 100
    times[15_000:] = times[15_000] + np.arange(5000)
    one, other = (
        replay(version, 20, HAZARD_POLICIES, holdout=10_000, window=5000)
        for version in (make_trace(trace.item, trace.time), make_trace(keys, times))
    )
    assert one.model.family.parameters() == other.model.family.parameters()
    assert one.model.to_polars().equals(other.model.to_polars())
    for before, after in zip(one.scores, other.scores, strict=True):
        assert (before.threshold, before.timer) == (after.threshold, after.timer)
        assert before.window_misses[0] == after.window_misses[0]
        assert before.window_misses[1] != after.window_misses[1]


def test_no_room_is_claimed_when_an_online_policy_beats_optimal():
    wrong = zipf_model(make_family("erlang", 4), 0.5, 200)
    result = replay(traffic("pareto", 2)[1], policies="optimal,lru", model=wrong)
    assert result.to_dict()["findings"][0]["optimal_beaten"]
    assert any("more room than optimal shows" in warning for warning in result.warnings)
    assert "Room: Not known, since lru beats" in " ".join(repr(result).split())


def test_the_true_model_draws_no_warning():
    model, trace = traffic("pareto", 2)
    assert replay(trace, policies="optimal,lru,s3-fifo", model=model).warnings == ()


def test_a_model_of_other_keys_or_another_clock_is_pointed_out():
    model, trace = traffic("pareto", 2)
    renamed = make_trace([f"/{item}" for item in trace.item], trace.time)
    slowed = make_trace(trace.keys.gather(trace.item), trace.time * 1000)
    assert "keys that the model lacks" in replay(renamed, 9, "optimal", model=model).warnings[0]
    assert "--time-unit" in replay(slowed, 9, "optimal", model=model).warnings[0]
