"""What must hold for every policy in the registry, to which it applies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.analysis.replay.cells import ALL_POLICIES
from cachebench.policies.registry import make_policy, policy_class
from cachebench.simulator.buffers import STOP, StoppedError
from cachebench.simulator.policy import Basis, Beliefs, Run
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from cachebench.traffic.models.synthesis import synthesize
from tests.helpers import make_trace
from tests.policies.workloads import traces

EXTREMES = [
    "belady:bypass=true",
    "hyperbolic:sample=1",
    "lecar:rate=100",
    *(f"lru-k:k={k}:ghost={share}" for k, share in ((1, 0), (16, 2))),
    *(f"w-tinylfu:adaptive=true:window={window}:sample=1" for window in (0, 0.5, 1)),
    "lhd:sample=1:explorers=1",
    *(f"slru:protected={share}" for share in (0, 1)),
    *(f"{name}:small={share}:ghost={share}" for name in ("2q", "s3-fifo") for share in (0, 1)),
    *(f"lirs:hir={share}:ghost={share}" for share in (0, 1)),
    *(f"w-tinylfu:window={w}:protected={p}:sample=1" for w, p in ((0, 1), (0.5, 0), (1, 1))),
]
ALL = {name: make_policy(name) for name in (*ALL_POLICIES, *EXTREMES)}
FAMILIES = [make_family("pareto", 2), make_family("erlang", 3), make_family("poisson")]

few = settings(max_examples=20)
capacities = st.integers(1, 40)
families = st.sampled_from(FAMILIES)


def each(applies=lambda policy: True):
    return pytest.mark.parametrize("name", [name for name in ALL if applies(ALL[name])])


def is_online(policy):
    return policy.basis is Basis.PAST


def is_real_cache(policy):
    """PFOO-L only counts hits, and timers hold the capacity only on average."""
    return policy.hard_capacity and not isinstance(policy, policy_class("pfoo-l"))


def run_of(trace, capacity, in_bytes=False, family=FAMILIES[0], **options):
    """A run with what a model fitted on the trace itself would give."""
    rate = trace.counts / (trace.duration + 1)
    model = replace(zipf_model(family, 0, trace.items), keys=trace.keys, rate=rate)
    return Run(trace, capacity, in_bytes, beliefs=Beliefs(model, rate, trace), **options)


def room_needed(run, hits):
    """The most that a cache which loads only on a miss must hold, for these to be its hits."""
    change, last = np.zeros(len(hits) + 1, int), {}
    for now, item in enumerate(run.trace.item):
        if hits[now]:
            size = run.sizes[item] if run.in_bytes else 1
            change[last[item]] += size
            change[now] -= size
        last[item] = now
    return change.cumsum().max()


@each(is_real_cache)
@few
@given(traces(), capacities, st.booleans(), families)
def test_the_capacity_is_never_exceeded(name, trace, capacity, in_bytes, family):
    run = run_of(trace, capacity if in_bytes else 1 + capacity // 3, in_bytes, family)
    outcome = ALL[name].replay(run)
    assert outcome.peak_occupancy <= run.capacity
    if not ALL[name].prefetches:
        assert room_needed(run, outcome.hits) <= outcome.peak_occupancy


@each(lambda policy: is_real_cache(policy) and not policy.prefetches)
@few
@given(traces(), st.integers(1, 12), st.floats(0, 0.9))
def test_no_policy_that_loads_on_a_miss_beats_the_bounds(name, trace, capacity, warmup):
    first = int(warmup * trace.requests)
    for bound, room, in_bytes in (
        ("belady:bypass=true", capacity, False),
        ("pfoo-l", 4 * capacity, True),
    ):
        run = run_of(trace, room, in_bytes, first_scored=first)
        assert ALL[name].replay(run).hits[first:].sum() <= ALL[bound].replay(run).hits[first:].sum()


@each(is_online)
@few
@given(traces(), capacities, st.booleans(), st.floats(0, 1))
def test_an_online_policy_does_not_depend_on_what_follows(name, trace, capacity, in_bytes, share):
    head = trace.head(1 + int(share * trace.requests))
    whole = ALL[name].replay(Run(trace, capacity, in_bytes)).hits
    assert (
        ALL[name].replay(Run(head, capacity, in_bytes)).hits.tolist()
        == whole[: head.requests].tolist()
    )


@each(is_online)
@pytest.mark.parametrize(("capacity", "in_bytes"), [(200, False), (5000, True)])
def test_nor_once_it_has_had_time_to_learn(name, capacity, in_bytes):
    trace = synthesize(zipf_model(FAMILIES[1], 0.8, 4000), requests=30_000, seed=1)
    trace = replace(trace, size=np.random.default_rng(0).integers(1, 50, trace.items))
    run = Run(trace, capacity, in_bytes)
    whole = ALL[name].replay(run)
    assert whole.peak_occupancy <= capacity
    for length in (300, 2500, 17_000):
        head = ALL[name].replay(replace(run, trace=trace.head(length)))
        assert (head.hits == whole.hits[:length]).all()


@each()
@few
@given(traces(), capacities, st.booleans(), families)
def test_first_requests_and_items_larger_than_the_cache_miss(
    name, trace, capacity, in_bytes, family
):
    hits = ALL[name].replay(run_of(trace, capacity, in_bytes, family)).hits
    assert not hits[np.unique(trace.item, return_index=True)[1]].any()
    assert not (in_bytes and hits[trace.size[trace.item] > capacity].any())


@each(is_online)
@pytest.mark.parametrize(("capacity", "in_bytes"), [(1, False), (700, True)])
def test_a_cache_of_one_item_hits(name, capacity, in_bytes):
    trace = make_trace("aaaa" + "b" * 40, sizes={"a": 700, "b": 700})
    hits = ALL[name].replay(Run(trace, capacity, in_bytes)).hits
    assert hits[1:4].all() and hits[-1]


@each(lambda policy: policy.hard_capacity)
@pytest.mark.parametrize("in_bytes", [False, True])
def test_with_room_for_all_only_first_requests_miss(name, in_bytes):
    trace = make_trace("abcabdeaabce" * 5, sizes={"a": 1, "b": 2, "c": 3, "d": 4, "e": 5})
    assert (~ALL[name].replay(run_of(trace, 2**53, in_bytes)).hits).sum() == trace.items


@pytest.mark.parametrize("name", ["random", "lhd", "hyperbolic", "lecar"])
def test_the_seed_alone_decides_random_choices(name):
    trace = make_trace(np.random.default_rng(0).integers(400, size=3000).tolist())
    first, again, other = (ALL[name].replay(Run(trace, 200, seed=s)).hits for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize("name", ALL_POLICIES)
def test_a_replay_stops_when_asked(name):
    run = run_of(make_trace("abcab" * 10), 2)
    run.progress[STOP] = True
    with pytest.raises(StoppedError):
        ALL[name].replay(run)
