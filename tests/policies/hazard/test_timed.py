from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench import read_trace, replay, synthesize
from cachebench.analysis.timers import calibrate_timers
from cachebench.policies.hazard.timed.stays import follow
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Beliefs, Run
from cachebench.theory.rules import TIMER_POLICIES
from cachebench.theory.schedule import Schedule
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import Model, zipf_model
from tests.helpers import make_trace, real_trace
from tests.theory.references import FAMILIES, apply_timers

WITH_FLAT = FAMILIES | {"flat": make_family("poisson")}
each_policy = pytest.mark.parametrize("policy", TIMER_POLICIES)


def run_of(trace, capacity, model, training=None, **options):
    beliefs = Beliefs(model, model.rates_for(trace), training)
    return Run(trace, capacity, beliefs=beliefs, **options)


def outcome(policy, *arguments, **options):
    return make_policy(policy).replay(run_of(*arguments, **options))


def with_sizes(trace):
    return replace(trace, size=np.random.default_rng(1).integers(1, 100, trace.items))


def watch_the_clock(trace, windows, size, first_scored):
    """The twin of `follow` for whole times and ages: it looks into the memory at every second."""
    last, hits, used, prefetches = {}, [], [], 0
    requested = dict(zip(trace.time.tolist(), trace.item.tolist(), strict=True))

    def holds(item, now):
        return item in last and any(a <= now - last[item] < b for a, b in windows[item])

    for now in range(int(trace.time[0]), int(trace.time[-1]) + 1):
        is_scored = now >= trace.time[first_scored]
        prefetches += is_scored * sum(holds(i, now) and not holds(i, now - 1) for i in last)
        if now in requested:
            hits.append(holds(requested[now], now))
            last[requested[now]] = now
        used += [sum(size[item] for item in last if holds(item, now))] * int(is_scored)
    return hits, prefetches, np.mean(used[:-1]) if used[1:] else None, max(used)


@given(st.data(), st.booleans())
def test_following_a_schedule_matches_a_look_at_every_second(data, in_bytes):
    steps = data.draw(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 4)), min_size=1))
    keys, gaps = zip(*steps, strict=True)
    trace = make_trace(keys, np.cumsum(gaps), sizes=[1, 5, 2, 9, 3])
    edges = st.lists(st.sampled_from([0, 0, 1, 2, 3, 5, 8, 13, np.inf]), min_size=6, max_size=6)
    windows = np.sort([data.draw(edges) for _ in range(trace.items)]).reshape(-1, 3, 2) * 1.0
    # A rule leaves no empty window between two that touch.
    for row in windows:
        row[:] = sorted(row.tolist(), key=lambda window: window[0] == window[1])
    first_scored = data.draw(st.integers(0, trace.requests - 1))
    schedule = Schedule(1.0, 2 * windows, np.arange(trace.items), np.full(trace.items, 2.0))

    ours = follow(schedule, Run(trace, 1, in_bytes, first_scored))
    size = trace.size if in_bytes else [1] * trace.items
    hits, prefetches, mean, peak = watch_the_clock(trace, windows, size, first_scored)
    assert (ours.hits.tolist(), ours.prefetches, ours.peak_occupancy) == (hits, prefetches, peak)
    assert ours.mean_occupancy == pytest.approx(mean)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
@pytest.mark.parametrize("in_bytes", [False, True])
def test_threshold_hits_when_the_hazard_over_the_size_is_above_it(family, in_bytes):
    model = zipf_model(family, 0.7, 200)
    trace = with_sizes(synthesize(model, requests=10_000))
    ours = outcome("threshold", trace, 2000 if in_bytes else 40, model, in_bytes=in_bytes)
    for item, rate in enumerate(model.rates_for(trace)):
        own = trace.item == item
        hazard = rate * family.hazard(rate * np.diff(trace.time[own]))
        excess = hazard / (trace.size[item] if in_bytes else 1) / ours.threshold - 1
        assert not ours.hits[own][0]
        assert ((ours.hits[own][1:] == (excess > 0)) | (abs(excess) < 1e-4)).all()


@pytest.mark.parametrize(
    ("family", "same", "static", "miss_ratio"),
    [("pareto", "ttl", "prefetch", 0.649), ("rising", "prefetch", "ttl", 0.609)],
)
def test_a_monotone_hazard_makes_one_timer_policy_threshold_and_the_other_static(
    family, same, static, miss_ratio
):
    model = zipf_model(FAMILIES[family], 0.5, 1000)
    trace = synthesize(model, requests="1M")
    ours = {
        policy: outcome(policy, trace, 100, model, first_scored=200_000)
        for policy in (*TIMER_POLICIES, "static")
    }
    assert (ours[same].hits == ours["threshold"].hits).all()
    assert (ours[static].hits == ours["static"].hits).all()
    assert 1 - ours["threshold"].hits[200_000:].mean() == pytest.approx(miss_ratio, abs=0.005)
    for policy in TIMER_POLICIES:
        assert ours[policy].mean_occupancy == pytest.approx(100, rel=0.02)
        assert ours[policy].warnings == ()


@each_policy
@pytest.mark.parametrize("family", WITH_FLAT.values(), ids=WITH_FLAT)
def test_calibration_fills_the_capacity_whatever_the_model_and_its_ties(policy, family):
    trace = with_sizes(synthesize(zipf_model(FAMILIES["pareto"], 0.8, 300), requests=3000))
    coarse = replace(trace, time=np.floor(trace.time * 20) / 20)
    model = Model(family, trace.keys, trace.counts / trace.duration, 1.0)
    for log, capacity, in_bytes in [(trace, 1, False), (coarse, 90, False), (trace, 3000, True)]:
        ours = outcome(policy, log, capacity, model, log, in_bytes=in_bytes)
        assert ours.mean_occupancy == pytest.approx(capacity, rel=2e-4)
        assert ours.peak_occupancy >= ours.mean_occupancy
        assert ours.prefetches == 0 or make_policy(policy).prefetches


@each_policy
def test_calibration_fills_the_capacity_in_a_catalogue_that_is_banded(policy):
    model = zipf_model(FAMILIES["wavy"], 0.6, 40_000)
    trace = synthesize(model, requests=100_000)
    assert trace.items > 2**14
    ours = outcome(policy, trace, 3000, model, trace)
    assert ours.mean_occupancy == pytest.approx(3000, rel=2e-4)


@each_policy
@pytest.mark.parametrize("calibrated", [False, True])
def test_an_item_larger_than_the_cache_is_never_stored(policy, calibrated):
    trace = make_trace("ab" * 20, sizes={"a": 11, "b": 4})
    model = Model(FAMILIES["pareto"], trace.keys, [100.0, 1], 1.0)
    ours = outcome(policy, trace, 10, model, trace if calibrated else None, in_bytes=True)
    assert ours.hits.tolist() == [False] * 2 + [False, True] * 19
    assert ours.peak_occupancy == 4


@pytest.mark.parametrize("calibrated", [False, True])
def test_fixed_ttl_keeps_every_item_for_the_timer_that_it_reports(calibrated):
    model = zipf_model(FAMILIES["humped"], 0.8, 200)
    trace = with_sizes(synthesize(model, requests=5000))
    ours = outcome("fixed-ttl", trace, 900, model, trace if calibrated else None, in_bytes=True)
    for item in range(trace.items):
        own = trace.item == item
        assert (ours.hits[own][1:] == (np.diff(trace.time[own]) < ours.timer)).all()


def test_nothing_after_the_split_reaches_the_timers():
    trace = synthesize(zipf_model(FAMILIES["humped"], 0.8, 500), requests=8000)
    keys = trace.keys.gather(trace.item).to_list()
    altered = make_trace(keys[:6000] + [f"new{n % 7}" for n in range(2000)], trace.time)
    first, second = (
        replay(log, 50, TIMER_POLICIES, holdout=4000, window=2000, family="lognormal").scores
        for log in (trace, altered)
    )
    for one, other in zip(first, second, strict=True):
        assert one.knowledge == "holdout"
        assert (one.threshold, one.timer) == (other.threshold, other.timer)
        assert one.window_misses[0] == other.window_misses[0]
        assert one.window_misses[1] != other.window_misses[1]


def test_a_sample_keeps_the_threshold_of_the_whole_model_or_of_its_own():
    model = zipf_model(FAMILIES["pareto"], 0.5, 8000)
    trace = synthesize(model, requests=200_000)
    sample = read_trace(trace.to_polars(), sample="25%")
    own = Model(model.family, sample.keys, model.rates_for(sample), 1.0)
    whole, sampled, fitted = (
        replay(log, 1600, "threshold", model=given, warmup="20%").scores[0]
        for log, given in [(trace, model), (sample, model), (sample, own)]
    )
    assert sampled.threshold == whole.threshold
    for estimate in (sampled, fitted):
        assert estimate.mean_occupancy == pytest.approx(1600, rel=0.1)
        assert estimate.miss_ratio == pytest.approx(whole.miss_ratio, abs=0.03)


def test_a_model_that_overfills_the_cache_is_reported_once():
    model = zipf_model(FAMILIES["pareto"], 0.5, 500)
    slow = replace(model, rate=model.rate / 5)
    trace = synthesize(model, requests=20_000)
    [warning] = replay(trace, "20,50", "threshold,fixed-ttl", model=slow).warnings
    assert "over 110% of the capacity" in warning


@each_policy
def test_requests_that_span_no_time_store_all_or_nothing(policy):
    trace = make_trace("abab", [5.0] * 4)
    model = Model(FAMILIES["rising"], trace.keys, [1.0, 1], 1.0)
    assert outcome(policy, trace, 2, model, trace).hits.tolist() == [False, False, True, True]
    crowded = outcome(policy, trace, 1, model, trace)
    assert not crowded.hits.any() and "span no time" in crowded.warnings[0]


@each_policy
@pytest.mark.parametrize("capacity", [60, "3kB"])
def test_the_table_from_a_log_gives_the_misses_of_its_replay(policy, capacity):
    trace = with_sizes(synthesize(zipf_model(FAMILIES["humped"], 0.8, 300), requests=4000))
    traffic = {"family": "lognormal", "shape": 1}
    timers = calibrate_timers(trace, capacity, policy=policy, **traffic)
    [score] = replay(trace, capacity, policy, **traffic).scores
    assert (~apply_timers(timers, trace)).sum() == score.misses
    assert timers.miss_ratio == score.miss_ratio
    held = timers.table["occupancy"].to_numpy() * (trace.size if timers.in_bytes else 1)
    assert held.sum() == pytest.approx(score.mean_occupancy)


@pytest.mark.parametrize("name", ["apache", "multi2"])
def test_on_real_logs_more_room_is_filled_and_misses_less(name):
    result = replay(real_trace(name), "1%,5%,20%", TIMER_POLICIES, family="empirical")
    for policy in TIMER_POLICIES:
        scores = [score for score in result.scores if score.policy == policy]
        assert all(small.misses > large.misses for small, large in pairwise(scores))
        for score in scores:
            assert score.mean_occupancy == pytest.approx(score.capacity.amount, rel=2e-4)
