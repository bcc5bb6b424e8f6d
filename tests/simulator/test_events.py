"""The loop against its slow reference, under every combination of flags."""

import math
from collections import OrderedDict
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from cachebench import CustomPolicy
from cachebench.policies.registry import make_policy
from cachebench.simulator.loop import _plain_chains, replay_steps
from cachebench.simulator.policy import Cause, Run
from cachebench.simulator.setup import Admission, SecondTier, Setup
from cachebench.simulator.validity import validity_of
from tests.simulator.histories import STEPPED, random_rows, trace_of
from tests.simulator.reference import Reference

LRU = make_policy("lru")


def random_case(seed, tiers=True, filters=True, length=120, **fixed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    in_bytes, chains = pick(False, True), fixed.get("prefix", pick(False, False, True))
    rows = random_rows(random, chains, pick(True, True, False), pick(False, True), length)
    capacity, below = (int(random.integers(1, 25 if in_bytes else 10)) for _ in range(2))
    setup = Setup(
        ttl=pick(None, None, math.inf, 0.0, 12.0, 50.0),
        idle=pick(math.inf, math.inf, 8.0, 30.0),
        writes=pick("store", "store", "invalidate", "ignore"),
        admission=pick(None, None, Admission("second-hit"), Admission("max-size", 3)),
        prefix=chains and pick(True, True, False),
        second_tier=pick(None, SecondTier(below, True), SecondTier(below, False)),
    )
    setup = setup if tiers else replace(setup, second_tier=None)
    setup = setup if filters else replace(setup, admission=None)
    return rows, Run(trace_of(rows), capacity, in_bytes, setup=replace(setup, **fixed))


def results_of(outcome):
    below = outcome.second_tier.hits if outcome.second_tier else np.zeros_like(outcome.hits)
    return [
        ("second" if second else "hit") if hit else Cause(cause).name.lower()
        for hit, second, cause in zip(outcome.hits, below, outcome.causes, strict=True)
    ]


@np.errstate(over="ignore")  # The reference runs the steps as plain Python, and hashes wrap around.
def assert_equals_reference(policy, rows, run, outcome):
    reference = Reference(policy, run).replay(rows)
    assert results_of(outcome) == reference.results, run.setup
    if outcome.second_tier:
        assert outcome.second_tier.writes == reference.second_writes
    times, used = np.array(reference.levels).T
    start, end = run.trace.time[[0, -1]]
    mean = used[:-1] @ np.diff(np.maximum(times, start)) / (end - start)
    assert outcome.mean_occupancy == pytest.approx(mean)
    assert used[times > start].max() <= outcome.peak_occupancy <= used.max() <= run.capacity


@pytest.mark.parametrize("name", ["lru", "s3-fifo"])
def test_combinations_of_flags_equal_the_reference(name):
    policy, seen = make_policy(name), set()
    for seed in range(120):
        rows, run = random_case(seed)
        outcome = replay_steps(run, policy.start)
        assert_equals_reference(policy, rows, run, outcome)
        seen.update(results_of(outcome))
    assert len(seen) == 8  # Both tiers' hits, and every cause but a server's `uncacheable`.


@pytest.mark.parametrize("name", STEPPED)
def test_every_policy_equals_the_reference(name):
    """Uncompiled: the plain loop's tests and test_steps.py compile each step between them."""
    policy = make_policy(name)
    for seed in range(2 if name.startswith("learned") else 6):
        rows, run = random_case(seed, tiers=False, length=60)
        with np.errstate(over="ignore"):
            outcome = replay_steps(run, policy.start, compiled=False)
        assert_equals_reference(policy, rows, run, outcome)


@pytest.mark.parametrize("name", ["lru", "belady", "belady:bypass=true"])
def test_the_plain_pass_equals_the_steps(name):
    policy = make_policy(name)
    for seed in range(40):
        rows = random_rows(np.random.default_rng(seed), changes=False)
        run = Run(trace_of(rows), 1 + seed % 13, seed % 2 == 0, first_scored=seed // 3)
        # An idle time that nothing reaches takes the run off the plain path.
        plain, stepped = policy.replay(run), policy.replay(replace(run, setup=Setup(idle=1e9)))
        assert (plain.causes, stepped.causes is None) == (None, False)
        first = run.first_scored
        assert plain.hits[first:].tolist() == stepped.hits[first:].tolist()
        if name != "belady:bypass=true":
            assert plain.mean_occupancy == pytest.approx(stepped.mean_occupancy)
            assert plain.peak_occupancy == stepped.peak_occupancy


@pytest.mark.parametrize("name", ["lru", "s3-fifo"])
def test_the_loop_for_chains_alone_equals_the_reference(name):
    policy, seen = make_policy(name), set()
    for seed in range(40):
        rows = random_rows(np.random.default_rng(seed), chains=True, changes=False, length=60)
        run = Run(trace_of(rows), 1 + seed % 17, seed % 2 == 0, setup=Setup(prefix=True))
        assert _plain_chains(run) is not None
        outcome = policy.replay(run)
        assert_equals_reference(policy, rows, run, outcome)
        seen.update(results_of(outcome))
    assert seen >= {"hit", "first", "evicted"} and ("broken_chain" in seen or name == "lru")


def test_two_exclusive_lru_tiers_equal_one_of_their_summed_size():
    for seed in range(60):
        _, run = random_case(seed, second_tier=SecondTier(1 + seed % 7, True))
        run = replace(run, in_bytes=False)
        one = replace(run.setup, second_tier=None)
        summed = replace(run, capacity=run.capacity + 1 + seed % 7, setup=one)
        assert LRU.replay(run).hits.tolist() == LRU.replay(summed).hits.tolist()


def test_validity_is_what_an_unlimited_cache_finds():
    for seed in range(60):
        _, run = random_case(seed, tiers=False, filters=False, prefix=False)
        unlimited = replay_steps(replace(run, capacity=2**53), LRU.start)
        valid = validity_of(run)
        assert results_of(replace(unlimited, hits=valid.hits, causes=valid.causes)) == results_of(
            unlimited
        )


def test_validity_leaves_a_real_caches_hits_alone():
    for seed in range(60):
        _, run = random_case(seed, tiers=False, filters=False, prefix=False)
        outcome = replay_steps(run, LRU.start)
        valid = validity_of(run, outcome.hits)
        assert results_of(replace(outcome, hits=valid.hits, causes=valid.causes)) == results_of(
            outcome
        )


def test_the_bounds_hold_under_expiry_and_writes():
    belady, pfoo = make_policy("belady:bypass=true"), make_policy("pfoo-l")
    for seed in range(80):
        _, run = random_case(seed, tiers=False, filters=False, prefix=False)
        if run.setup.ttl is None:  # A miss may load a longer time to live than a hit would keep.
            run = replace(run, setup=replace(run.setup, ttl=math.inf))
        lru, best = LRU.replay(run).hits.sum(), belady.replay(run).hits.sum()
        assert max(lru, best) <= pfoo.replay(run).hits.sum() <= validity_of(run).hits.sum()
        assert lru <= best or run.in_bytes or run.setup.ttl < math.inf


def test_belady_on_chains_is_the_best_of_all_schedules():
    def most_hits(chains, capacity):
        @cache
        def best(line, held):
            if line == len(chains):
                return 0
            chain = chains[line]
            hits = next((d for d, key in enumerate(chain) if key not in held), len(chain))
            choices = sorted({*held, *chain})
            kept = combinations(choices, min(capacity, len(choices)))
            return hits + max(best(line + 1, each) for each in kept)

        return best(0, ())

    for seed in range(30):
        rows = random_rows(np.random.default_rng(seed), chains=True, changes=False, length=8)
        run = Run(trace_of(rows), 1 + seed % 4, setup=Setup(prefix=True))
        hits = make_policy("belady").replay(run).hits.sum()
        assert hits == most_hits([row.keys for row in rows], run.capacity)


class Untold(CustomPolicy):
    def __init__(self, capacity):
        self.keys = OrderedDict()

    def on_hit(self, request):
        self.keys.move_to_end(request.key)

    def evict(self, request):
        return self.keys.popitem(last=False)[0]

    def on_insert(self, request):
        assert request.key not in self.keys
        self.keys[request.key] = None


class Told(Untold):
    def on_remove(self, key):
        del self.keys[key]


@pytest.mark.parametrize("custom", [Told, Untold])
def test_a_custom_lru_equals_the_built_in_one_under_every_flag(custom):
    warned = False
    for seed in range(40):
        _, run = random_case(seed, length=60)
        ours = make_policy(custom).replay(run)
        assert results_of(ours) == results_of(replay_steps(run, LRU.start))
        warned |= any("Untold has no on_remove" in warning for warning in ours.warnings)
    assert warned == (custom is Untold)
