"""Our misses against libCacheSim's. Where they part, a test holds the cause: docs/policies.md."""

from dataclasses import replace

import numpy as np
import pytest

from cachebench import replay
from tests.helpers import REAL_TRACES, peer_misses, real_trace
from tests.policies import references

pytest.importorskip("libcachesim")

from benchmarks.agreement import TARGETS, cases_of, random_trace

FILL_MAIN = "s3-fifo:fill-main=true"
SIZED = ("apache", "cloudphysics", "nasa")
RANDOM = {"zipf-0.6": (0.6, 0), "zipf-1.2": (1.2, 2)}


def trace_named(name):
    return random_trace(*RANDOM[name]) if name in RANDOM else real_trace(name)


def twin_misses(twin, trace, capacity, sizes=None, **settings):
    sizes = [1] * trace.items if sizes is None else sizes.tolist()
    storable = [item for item in trace.item.tolist() if sizes[item] <= capacity]
    return trace.requests - sum(hit for hit, _ in twin(storable, sizes, capacity, **settings))


def off_target(policy, gap):
    least, most = TARGETS[policy]
    return not least <= gap <= most


@pytest.mark.parametrize("name", REAL_TRACES)
def test_recorded_misses_are_met_but_for_the_documented_cases(name):
    trace, off = real_trace(name), set()
    for policy in TARGETS:
        recorded = peer_misses(name, policy)
        scores = replay(trace, list(recorded), policy).scores if recorded else ()
        for score, capacity in zip(scores, recorded, strict=True):
            if off_target(policy, (score.misses - recorded[capacity]) / trace.requests):
                off.add((policy, capacity))
    documented = {
        "cloudphysics": {("w-tinylfu", 4897)},
        "mooncake": {("s3-fifo", 1827), ("s3-fifo", 18279)},
        "multi2": {("s3-fifo", 568)},
    }
    assert off == documented.get(name, set())


@pytest.mark.parametrize("name", RANDOM)
def test_random_traces_agree_in_items(name, tmp_path):
    cases = cases_of(name, trace_named(name), False, tmp_path)
    policies = set(TARGETS) - {"lfu-da"}
    assert [(p, c.capacity) for p in policies for c in cases if off_target(p, c.gap(p))] == []


@pytest.mark.parametrize("name", ["multi2", "web07"])
def test_the_peers_lru_k_is_ours_with_no_memory_of_evicted_keys(name, tmp_path):
    for case in cases_of(name, trace_named(name), False, tmp_path):
        assert case.misses("lru-k:ghost=0") == case.peer_misses("lru-k")


def test_the_peers_lfu_da_adds_the_age_again_at_each_hit(tmp_path):
    case = cases_of("multi2", trace_named("multi2"), False, tmp_path)[0]
    departed = twin_misses(references.lfu_adding_its_age, case.trace, case.capacity)
    assert departed == case.peer_misses("lfu-da")
    assert case.gap("lfu-da") <= 0.01


@pytest.mark.parametrize("name", [*SIZED, *RANDOM])
def test_bytes_agree_once_we_refuse_the_items_that_the_peer_refuses(name, tmp_path):
    policies = ("fifo", "lru", "clock", "sieve", "lfu", "2q", "lirs", "w-tinylfu", "lhd")
    cases = cases_of(name, trace_named(name), True, tmp_path)
    off = [p for p in policies for case in cases if off_target(p, case.refusing(p).gap(p))]
    assert off == (["w-tinylfu"] if name == "cloudphysics" else [])


@pytest.mark.parametrize("name", ["mooncake", "multi2"])
def test_the_peers_s3_fifo_is_ours_with_the_main_queue_filled_first(name):
    for capacity, misses in peer_misses(name, "s3-fifo").items():
        assert replay(real_trace(name), capacity, FILL_MAIN).scores[0].misses == misses


@pytest.mark.parametrize("name", [*SIZED, *RANDOM])
def test_in_bytes_the_peers_s3_fifo_also_refuses_large_items(name, tmp_path):
    for case in cases_of(name, trace_named(name), True, tmp_path):
        assert case.misses(FILL_MAIN) == case.peer_misses("s3-fifo")


def test_the_peers_way_of_counting_outweighs_the_gap_of_w_tinylfu():
    trace, capacity = real_trace("cloudphysics"), 4897
    paper = twin_misses(references.w_tinylfu, trace, capacity)
    departed = twin_misses(references.w_tinylfu, trace, capacity, window_hits=False)
    assert departed < peer_misses("cloudphysics", "w-tinylfu")[capacity] < paper
    assert (
        abs(replay(trace, capacity, "w-tinylfu").scores[0].misses - paper) < 0.01 * trace.requests
    )


@pytest.mark.parametrize("name", [*SIZED, *RANDOM])
def test_in_bytes_the_peers_arc_takes_steps_that_ignore_sizes(name, tmp_path):
    for case in cases_of(name, trace_named(name), True, tmp_path):
        misses = twin_misses(
            references.arc_counting_entries, case.trace, case.capacity, case.trace.size
        )
        assert misses == case.peer_misses("arc")


def test_only_the_peers_arc_depends_on_the_unit_of_size(tmp_path):
    trace = real_trace("web07")
    trace = replace(trace, size=np.full(trace.items, 4096))
    in_items = cases_of("web07", trace, False, tmp_path)[0]
    in_bytes = replace(
        cases_of("web07", trace, True, tmp_path)[0], capacity=in_items.capacity * 4096
    )
    assert in_bytes.misses("arc") == in_items.misses("arc") == in_items.peer_misses("arc")
    assert in_bytes.gap("arc") < -0.04
