from dataclasses import replace
from statistics import mean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.learned import cells
from cachebench import Cache, CachebenchError, replay, synthesize
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Run
from cachebench.support.arrays import frozen
from tests.helpers import REAL_TRACES, make_trace, shared

both = pytest.mark.parametrize("name", ["learned", "learned-prefetch"])


def hits(name, trace, capacity, **run):
    return make_policy(name).replay(Run(trace, capacity, **run)).hits


@both
@given(
    seed=st.integers(0, 1000),
    cut=st.integers(1, 1500),
    capacity=st.integers(1, 40),
    history=st.sampled_from([0, 1, 32]),
    in_bytes=st.booleans(),
)
def test_what_follows_a_request_changes_no_outcome_up_to_it(
    name, seed, cut, capacity, history, in_bytes
):
    random = np.random.default_rng(seed)
    past = np.where(random.random(cut) < 0.5, np.arange(cut) % 50, random.zipf(1.3, cut) % 300)
    sizes = random.integers(1, 6, 3000)
    outcomes = [
        hits(f"{name}:history={history}", trace, capacity, in_bytes=in_bytes)[:cut].tolist()
        for future in ([], random.integers(0, 3000, 2000).tolist(), [0] * 100)
        for trace in [make_trace(past.tolist() + future, sizes=sizes)]
    ]
    assert outcomes[0] == outcomes[1] == outcomes[2]


@both
def test_the_seed_alone_decides_the_outcome(name):
    trace = synthesize(family="pareto", shape=2, zipf=0.7, items=500, requests=10_000)
    first, again, other = (hits(name, trace, 50, seed=seed).tolist() for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("name", "family", "shape", "most"),
    [("learned", "pareto", 2, 0.659), ("learned-prefetch", "erlang", 4, 0.625)],
)
def test_with_no_model_it_comes_close_to_the_optimum(name, family, shape, most):
    trace = synthesize(family=family, shape=shape, zipf=0.5, items=1000, requests="1M")
    score = replay(trace, 100, name, warmup="20%").scores[0]
    assert score.miss_ratio <= most
    assert (score.fetches > score.misses) == (name == "learned-prefetch")
    assert score.peak_occupancy == 100


def test_a_loop_that_does_not_fit_is_kept_in_part():
    loop = make_trace(list(range(200)) * 100)
    assert hits("lru", loop, 100).sum() == 0
    assert hits("learned", loop, 100)[10_000:].mean() > 0.45


def test_prefetching_follows_a_loop_better_than_belady():
    loop = make_trace(list(range(200)) * 200)
    assert hits("learned-prefetch", loop, 100)[20_000:].mean() > 0.55


def test_items_beyond_the_history_are_forgotten():
    """Each item returns once 100 others have passed, so only a long history shows its period."""
    loop = make_trace(list(range(100)) * 300)
    short, long = (hits(f"learned-prefetch:history={n}", loop, 20)[15_000:] for n in (1, 32))
    assert short.mean() <= 0.41
    assert long.mean() > short.mean() + 0.1


def test_small_items_are_preferred_in_bytes():
    trace = synthesize(family="poisson", zipf=0, items=200, requests=20_000)
    trace = replace(trace, size=np.where(np.arange(200) % 2, 10, 1))
    assert hits("learned", trace, 100, in_bytes=True)[5000:].mean() > 0.45


@both
def test_a_costly_miss_is_avoided_first(name):
    trace = synthesize(family="pareto", shape=2, zipf=0.5, items=1000, requests=60_000)
    costs = frozen(np.random.default_rng(0).lognormal(0, 1.5, trace.items), np.float64)
    ours, lru = (costs[trace.item] @ ~hits(p, trace, 100, costs=costs) for p in (name, "lru"))
    assert ours <= 0.65 * lru


def test_keys_under_recycled_numbers_fare_exactly_as_in_a_replay():
    trace = synthesize(family="pareto", shape=2, zipf=0.7, items=3000, requests=8000)
    cache, found = Cache(20, policy="learned:history=4"), []
    for key in trace.item.tolist():
        found.append(cache.get(key) is not None)
        if not found[-1]:
            cache[key] = True
    assert found == hits("learned:history=4", trace, 20).tolist()


@pytest.mark.parametrize(
    ("flag", "option"),
    [("--admit", {"admit": "second-hit"}), ("--second-tier", {"second_tier": 20})],
)
def test_prefetching_refuses_what_it_cannot_honour(flag, option):
    with pytest.raises(CachebenchError, match=flag):
        replay(make_trace(list(range(50)) * 2), 10, "learned-prefetch", **option)


def test_prefetching_times_a_loop_in_bytes_as_well_as_in_items():
    loop = make_trace(list(range(400)) * 50, sizes=[1000] * 400)
    assert hits("learned-prefetch", loop, 100_000, in_bytes=True)[10_000:].mean() > 0.9


def test_prefetching_notices_a_period_as_soon_as_it_first_closes():
    twice = make_trace(list(range(10_000)) * 2)
    assert hits("learned-prefetch", twice, 3000)[10_000:].mean() > 0.5


def test_it_beats_the_best_peer_on_the_public_traces():
    shared("traces/peer_misses.csv")
    quick = cells(tuple(name for name in REAL_TRACES if name != "orm-night"))  # See `make bench`.
    ours = [cell.misses("learned") for cell in quick]
    against_best = np.divide(ours, [cell.best_misses for cell in quick])
    assert (against_best >= 1).sum() <= 1
    assert against_best.max() <= 1.01
    assert mean(1 - np.divide(ours, [cell.peers["lru"] for cell in quick])) >= 0.134
