"""Each of the field's policies against its slow twin, and the behaviour that it is known for."""

from dataclasses import asdict, replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.policies.classic.lru import Lru
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Run
from tests.helpers import make_trace
from tests.policies import adaptive_references, references
from tests.policies.workloads import traces

TWINS = {
    "fifo": references.fifo,
    "lru": references.lru,
    "lfu": references.lfu,
    "clock": references.clock,
    "clock:bits=2": references.clock,
    "sieve": references.sieve,
    "slru": references.slru,
    "slru:protected=0.3": references.slru,
    "2q": references.two_q,
    "2q:small=0.5:ghost=2": references.two_q,
    "s3-fifo": references.s3_fifo,
    "s3-fifo:small=0.4:ghost=0.5:promote=1": references.s3_fifo,
    "gdsf": references.gdsf,
    "lfu-da": references.lfu_da,
    "lru-k": references.lru_k,
    "lru-k:k=1": references.lru_k,
    "lru-k:k=3:ghost=1": references.lru_k,
    "clock-pro": adaptive_references.clock_pro,
    "belady": references.belady,
    "belady:bypass=true": references.belady,
}


def hits_of(name, trace, capacity, in_bytes=False, **options):
    return make_policy(name).replay(Run(trace, capacity, in_bytes, **options)).hits


def assert_same(name, twin, trace, capacity, in_bytes=False):
    policy = make_policy(name)
    sizes = trace.size if in_bytes else np.ones(trace.items, int)
    storable = sizes[trace.item] <= capacity
    hits, used = np.zeros(trace.requests, bool), np.zeros(trace.requests, int)
    steps = twin(trace.item[storable].tolist(), sizes.tolist(), capacity, **asdict(policy))
    for now, (hit, room) in zip(np.flatnonzero(storable), steps, strict=True):
        hits[now], used[now:] = hit, room
    outcome = policy.replay(Run(trace, capacity, in_bytes))
    assert outcome.hits.tolist() == hits.tolist()
    assert outcome.peak_occupancy == used.max()
    if trace.duration > 0:
        mean = used[:-1] @ np.diff(trace.time) / trace.duration
        assert outcome.mean_occupancy == pytest.approx(mean)


@pytest.mark.parametrize("name", TWINS)
@given(traces(), st.integers(1, 16), st.booleans())
def test_a_policy_equals_its_twin(name, trace, capacity, in_bytes):
    assert_same(name, TWINS[name], trace, capacity * 3 - 2 if in_bytes else capacity, in_bytes)


@pytest.mark.parametrize("name", ["hyperbolic", "hyperbolic:sample=3", "lecar", "lecar:rate=5"])
@given(traces(largest=7), st.integers(7, 24), st.booleans())
def test_a_policy_that_draws_lots_equals_its_twin_with_the_same_dice(name, trace, room, in_bytes):
    twin = getattr(adaptive_references, name.partition(":")[0])
    assert_same(name, twin, trace, room if in_bytes else room - 6, in_bytes)


@given(traces(), st.integers(1, 16), st.sampled_from([0.1, 0.4]))
def test_s3_fifo_that_fills_main_equals_its_twin(trace, capacity, small):
    assert_same(f"s3-fifo:fill-main=true:small={small}", references.s3_fifo, trace, capacity)


def test_lfu_da_ranks_priorities_that_are_many_turns_of_its_wheel_apart():
    keys = np.minimum(np.random.default_rng(0).zipf(1.3, 6000), 60) + np.arange(6000) // 1500 * 60
    assert_same("lfu-da", references.lfu_da, make_trace(keys.tolist()), 6)


@settings(max_examples=20)
@given(traces(45, 1000), st.integers(1, 40), st.sampled_from([0.01, 0.3]))
def test_the_moving_window_equals_its_twin(trace, capacity, window):
    name = f"w-tinylfu:adaptive=true:window={window}:sample=2"
    assert_same(name, adaptive_references.adaptive_w_tinylfu, trace, capacity)


def test_the_moving_window_widens_for_traffic_that_rewards_recency():
    steps = np.arange(200_000)
    trace = make_trace((steps // 4 + np.random.default_rng(0).integers(60, size=200_000)).tolist())
    fixed, moving, lru = (
        hits_of(name, trace, 100)[100_000:].mean()
        for name in ("w-tinylfu", "w-tinylfu:adaptive=true", "lru")
    )
    assert fixed + 0.1 < lru - 0.03 < moving


@given(traces(), st.integers(1, 16))
def test_arc_equals_the_papers_figure(trace, capacity):
    assert_same("arc", references.arc, trace, capacity)


@given(traces(), st.integers(2, 16), st.sampled_from([0.01, 0.4]))
def test_lirs_with_a_long_memory_equals_the_papers_stack(trace, capacity, hir):
    assert_same(f"lirs:hir={hir}:ghost=1000", references.lirs, trace, capacity)


@given(traces(), st.integers(1, 16), st.sampled_from([0.01, 0.3]))
def test_w_tinylfu_equals_exact_counting_while_the_sketch_is_sparse(trace, capacity, window):
    assert_same(f"w-tinylfu:window={window}:sample=4", references.w_tinylfu, trace, capacity)


@pytest.mark.parametrize(("large_requests", "admitted"), [(4, False), (5, True)])
def test_w_tinylfu_weighs_a_large_item_against_all_its_victims(large_requests, admitted):
    trace = make_trace("aabb" + "L" * (large_requests + 1), sizes={"a": 40, "b": 40, "L": 80})
    assert hits_of("w-tinylfu", trace, 100, True)[-1] == admitted


@pytest.mark.parametrize("name", ["arc", "lfu", "lru", "sieve", "gdsf", "random"])
@given(traces(), st.integers(1, 16))
def test_equal_sizes_give_the_outcomes_of_items(name, trace, capacity):
    trace = replace(trace, size=np.full(trace.items, 4096))
    assert (hits_of(name, trace, capacity * 4096, True) == hits_of(name, trace, capacity)).all()


def test_random_eviction_hits_in_proportion_to_the_capacity_on_uniform_requests():
    trace = make_trace(np.random.default_rng(0).integers(100, size=50_000).tolist())
    assert hits_of("random", trace, 30).mean() == pytest.approx(0.3, abs=0.01)


def test_random_eviction_picks_each_resident_as_often():
    for trace in (make_trace("abcde" + key) for key in "abcd"):
        evicted = [not hits_of("random", trace, 4, seed=seed)[-1] for seed in range(1000)]
        assert np.mean(evicted) == pytest.approx(0.25, abs=0.04)


def test_lhd_learns_to_hold_part_of_a_loop_that_defeats_lru():
    trace = make_trace(list(range(1000)) * 100)
    assert not hits_of("lru", trace, 500).any()
    assert hits_of("lhd", trace, 500)[50_000:].mean() > 0.4


def test_lhd_prefers_small_items_of_equal_popularity():
    keys = np.random.default_rng(0).integers(400, size=50_000)
    trace = make_trace(keys.tolist(), sizes=[1, 20] * 200)
    assert hits_of("lhd", trace, 300, True)[keys % 2 == 0].mean() > 0.9


@given(traces(), st.floats(0, 0.9))
def test_the_lru_curve_equals_a_replay_at_each_capacity(trace, warmup):
    first = int(warmup * trace.requests)
    runs = [Run(trace, capacity, first_scored=first) for capacity in (*range(1, 12), 30, 2**40)]
    assert Lru().shares_work(runs)
    for run, outcome in zip(runs, Lru().replay_curve(runs), strict=True):
        alone = Lru().replay(run)
        assert outcome.hits.tolist() == alone.hits.tolist()
        assert replace(outcome, hits=None).__dict__ == replace(alone, hits=None).__dict__


def most_hits(trace, sizes, capacity, first_scored):
    """The best of every way to run a cache that loads only on a miss."""

    @cache
    def best(now, held):
        if now == trace.requests:
            return 0
        item = int(trace.item[now])
        choices = sorted({*held, item})
        kept = (k for count in range(len(choices) + 1) for k in combinations(choices, count))
        later = max(best(now + 1, k) for k in kept if sum(sizes[x] for x in k) <= capacity)
        return later + (item in held and now >= first_scored)

    return best(0, ())


@settings(max_examples=100)
@given(traces(5, 20, 4), st.integers(1, 3), st.floats(0, 0.9))
def test_belady_with_bypass_is_the_best_of_all_schedules(trace, capacity, warmup):
    first = int(warmup * trace.requests)
    hits = hits_of("belady:bypass=true", trace, capacity, first_scored=first)
    assert hits[first:].sum() == most_hits(trace, [1] * trace.items, capacity, first)


@settings(max_examples=100)
@given(traces(5, 20, 4), st.integers(1, 8), st.floats(0, 0.9))
def test_no_schedule_beats_pfoo_l_with_sizes(trace, capacity, warmup):
    first = int(warmup * trace.requests)
    hits = hits_of("pfoo-l", trace, capacity, True, first_scored=first)
    assert hits[first:].sum() >= most_hits(trace, trace.size, capacity, first)


def test_pfoo_l_buys_the_cheapest_hits_that_the_room_affords():
    # The hits cost 3 × 3, 2 × 3 and 2 × 3, and the cache has 3 × 5 to spend.
    trace = make_trace("abcabc", sizes={"a": 3, "b": 2, "c": 2})
    assert hits_of("pfoo-l", trace, 3, True).tolist() == [False] * 4 + [True] * 2


def test_with_sizes_belady_is_no_bound():
    trace = make_trace("abcabc", sizes={"a": 2, "b": 1, "c": 1})
    assert hits_of("belady:bypass=true", trace, 2, True).sum() < most_hits(trace, trace.size, 2, 0)
