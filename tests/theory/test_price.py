from itertools import product

import numpy as np
import pytest

from cachebench import CachebenchError, replay, synthesize
from cachebench.policies.hazard.markov.timers import TimerWorth


def net_gain(stored, hits, time, threshold, price):
    reached = 1 - np.cumsum(hits) + hits
    fetched = np.diff(stored, prepend=1) > 0
    return stored @ (hits - threshold * time) - price * reached @ fetched


@pytest.mark.parametrize("policy", ["threshold", "prefetch"])
@pytest.mark.parametrize("price", [0, 0.02, 0.3])
def test_the_ages_that_clear_a_threshold_are_the_best_of_all_choices(policy, price):
    random = np.random.default_rng(0)
    hits = random.dirichlet(np.ones(8), 12)[:, :-1].astype(np.float32)
    time = random.lognormal(size=hits.shape).astype(np.float32)
    choices = np.array(list(product([0, 1], repeat=7)))
    if policy == "prefetch":
        choices = choices[(np.diff(choices) >= 0).all(axis=1)]
    for row, worth in enumerate(TimerWorth(policy, price)(hits, time)):
        for threshold in (0.02, 0.08, 0.3):
            terms = hits[row], time[row], threshold, price
            best = max(net_gain(choice, *terms) for choice in choices)
            assert net_gain(1 * (worth > threshold), *terms) == pytest.approx(best, abs=1e-5)


def test_on_sparse_bursty_traffic_threshold_fetches_little_more_than_ttl():
    trace = synthesize(family="pareto", shape=2, zipf=0.5, items=6000, requests=30_000)
    ttl, priced, free = replay(trace, "10%", "ttl,threshold,threshold:price=0").scores
    assert priced.fetches <= 1.1 * ttl.fetches < free.fetches / 2
    assert priced.misses <= 1.002 * ttl.misses


@pytest.mark.parametrize("family", ["markov", "erlang"])
@pytest.mark.parametrize("policy", ["threshold", "prefetch"])
def test_a_price_keeps_the_prefetches_that_pay(family, policy):
    trace = synthesize(family="erlang", shape=4, zipf=0.5, items=300, requests=15_000)
    policies = f"ttl,{policy}:price=0,{policy}:price=0.05,{policy}:price=1"
    ttl, free, priced, dear = replay(trace, "30%", policies, family=family).scores
    assert priced.miss_ratio < min(free.miss_ratio + 0.015, ttl.miss_ratio - 0.05)
    assert dear.fetches < min(1.01 * dear.misses, priced.fetches) and priced.fetches < free.fetches


def test_a_price_out_of_range_is_refused():
    with pytest.raises(CachebenchError, match="price"):
        replay([1, 2, 1], 1, "threshold:price=-1")
