"""Expiry, writes, admission, tiers and costs, as a user meets them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cachebench import CachebenchError, read_trace, replay, synthesize
from cachebench.analysis.replay.cells import choose_policies, left_out_warnings
from cachebench.analysis.replay.costs import item_costs
from cachebench.analysis.replay.misses import misses_of
from cachebench.policies.registry import make_policy
from cachebench.simulator.admission import best_size_scale
from cachebench.simulator.policy import Run
from cachebench.simulator.setup import NO_FEATURE, Feature, SecondTier, Setup
from cachebench.trace.events import Details, Operation, Status
from tests.helpers import ROOT, cli, make_trace, shared
from tests.simulator.histories import random_rows, rows_of, trace_of

LOG = ROOT / "traces" / "access.log.gz"


def score(text, capacity=10, policy="lru", **flags):
    (only,) = replay(trace_of(rows_of(text)), capacity, policy, **flags).scores
    return only


def causes(*arguments, **flags):
    return {cause: n for cause, n in score(*arguments, **flags).misses_by_cause.items() if n}


def test_an_age_equal_to_the_limit_hits_however_it_rounds():
    assert causes("0 read a; 60 read a; 61 read a", ttl="1min") == {"first": 1, "expired": 1}
    assert causes("0 read a; 60 read a; 61 read a", idle="1min") == {"first": 1}
    assert causes("0.1 read a; 0.8 read a", ttl="700ms") == {"first": 1}
    assert causes("0.1 read a 0.7; 0.8 read a") == {"first": 1}


def test_weblog_has_the_hits_that_cache2k_publishes():
    (only,) = replay(shared("traces/weblog.csv.gz"), "unlimited", idle="60min").scores
    assert (only.policy, only.requests - only.misses) == ("lru", 47_106)


def test_a_write_stores_invalidates_or_is_ignored():
    text = "0 write a; 1 read a; 2 write a; 3 read a; 4 delete a; 5 read a"
    assert causes(text) == {"invalidated": 1}
    assert causes(text, writes="invalidate") == {"first": 1, "invalidated": 2}
    assert causes(text, writes="ignore") == {"first": 1}
    assert replay(trace_of(rows_of(text)), 1, "lru").floor == 0


def test_a_key_that_is_only_written_takes_room():
    assert causes("0 read a; 1 write b; 2 read a", 1) == {"first": 1, "evicted": 1}
    assert score("0 read a; 1 write b; 2 read a", "unlimited").misses == 1


def test_a_load_takes_the_last_logged_time_to_live_unless_a_flag_replaces_it():
    text = "0 write a 10; 11 read a; 21 read a; 22 read a; 23 expire a 100; 99 read a"
    assert causes(text) == {"expired": 2}
    assert causes(text, ttl="none") == {}


def test_a_miss_that_more_memory_would_not_mend_is_not_an_evictions():
    assert causes("0 read a; 1 read b; 99 read a", 1, ttl=10) == {"first": 2, "expired": 1}
    assert causes("0 read a; 1 read b; 2 delete a; 3 read a", 1) == {"first": 2, "invalidated": 1}


def test_writes_that_are_requests_are_scored():
    operations = [Operation.WRITE, Operation.READ, Operation.WRITE, Operation.READ]
    trace = replace(make_trace("aaaa"), details=Details(operation=operations))
    misses = [
        replay(trace, 1, "lru", writes=how).scores[0].misses for how in ("store", "invalidate")
    ]
    assert misses == [1, 3]


def test_a_list_gives_the_miss_ratio_and_the_memory_for_each_time_to_live():
    result = replay(make_trace("aaa", [0, 10, 40]), "unlimited", ttl="5s,20s,none")
    rows = result.to_polars().select("ttl", "misses", "mean_occupancy", "misses_expired").rows()
    assert rows == [(5, 3, pytest.approx(0.25), 2), (20, 2, pytest.approx(0.5), 1), (None, 1, 1, 0)]
    assert result.miss_ratio("lru", ttl="20s") == 2 / 3
    assert "misses 100.0% with ttl 5 s" in repr(result)


@pytest.mark.parametrize(
    "flags", [{}, {"ttl": "5min", "warmup": "10%"}, {"ttl": 99, "sample": "30%"}]
)
def test_the_causes_sum_to_the_misses(flags):
    for each in replay(LOG, "5%", "lru,belady,pfoo-l,fixed-ttl", **flags).scores:
        assert sum(each.misses_by_cause.values()) == each.misses
        assert (each.misses_by_cause["expired"] > 0) == ("ttl" in flags)
        assert each.keeps_stale_items == ("ttl" in flags and each.policy == "fixed-ttl")


def test_no_policy_wins_back_a_miss_that_a_delete_forces():
    text = "; ".join(f"{time} delete k{time % 5}; {time} read k{time % 5}" for time in range(60))
    names = "optimal,ttl,static,lru,belady,pfoo-l"
    result = replay(trace_of(rows_of(text)), 5, names, family="poisson")
    assert {each.miss_ratio for each in result.scores} == {1}


def test_admission_filters_refuse_what_they_say():
    text = "0 read a; 1 read a; 2 read a"  # The size of a is 3.
    assert causes(text, admit="second-hit") == {"first": 1, "not_admitted": 1}
    assert causes(text, admit="max-size=2B") == {"first": 1, "not_admitted": 2}
    assert causes(text, admit="max-size=3B") == {"first": 1}
    pairs = make_trace(np.repeat(np.arange(5000), 2).tolist())
    hit_ratio = 1 - replay(pairs, 9, "lru", admit="probability=0.3").miss_ratio("lru")
    assert hit_ratio == pytest.approx(0.15, abs=0.01)


def test_adaptsize_keeps_out_large_items_that_crowd_out_small_ones():
    # Many small items and one large, all as popular, in the room of the small ones.
    assert (
        best_size_scale(np.full(1000, 20.0), np.append(np.full(999, 100.0), 50_000), 100_000)
        < 20_000
    )
    keys = np.random.default_rng(0).integers(220, size=30_000).tolist()
    trace = make_trace(keys, sizes=[100] * 200 + [10_000] * 20)
    plain, adapted = (
        replay(trace, "21kB", "lru", admit=how, warmup="20%") for how in (None, "adaptsize")
    )
    assert adapted.miss_ratio("lru") == pytest.approx(20 / 220, abs=0.02)
    assert plain.miss_ratio("lru") > 0.8


def test_each_tier_has_its_hits_and_the_second_its_writes():
    text = "0 read a; 1 read b; 2 read a; 3 read a; 4 read b"  # The sizes of a and b are 3 and 4.
    for kind, writes, written in ("exclusive", 3, 10), ("inclusive", 2, 7):
        row = score(text, 1, second_tier=f"2:{kind}").row()
        assert (row["misses"], row["second_tier_hits"]) == (2, 2)
        assert (row["second_tier_writes"], row["second_tier_bytes_written"]) == (writes, written)


@pytest.mark.parametrize("name", ["lru", "s3-fifo"])
def test_the_misses_replayed_equal_an_inclusive_second_tier(name):
    policy = make_policy(name)
    for seed in range(30):
        trace = trace_of(random_rows(np.random.default_rng(seed)))
        run = Run(trace, 1 + seed % 5, seed % 2 == 0)
        passed = misses_of(run, policy.replay(run))
        behind = policy.replay(replace(run, trace=passed, capacity=12)).hits
        both = policy.replay(replace(run, setup=Setup(second_tier=SecondTier(12, False))))
        assert both.second_tier.hits.sum() == behind.sum()
        assert (~both.hits).sum() == (~behind).sum()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_misses_out_saves_a_trace_with_the_writes(tmp_path, suffix):
    trace, path = trace_of(random_rows(np.random.default_rng(1))), tmp_path / f"misses.{suffix}"
    first = replay(trace, 3, "lru", misses_out=path).scores[0]
    assert read_trace(path).requests == first.misses
    both = replay(trace, 3, "lru", second_tier="12:inclusive").scores[0]
    assert replay(path, 12, "lru").scores[0].misses == both.misses < first.misses


def test_an_items_cost_comes_from_its_logged_misses():
    status = [Status.MISS, Status.HIT, Status.EXPIRED, Status.MISS, Status.HIT, Status.MISS]
    details = Details(cost=[2, 0.001, 4, 9, 0.001, math.nan], status=status)
    trace = replace(make_trace("aaabcc"), details=details)
    costs, warnings = item_costs(trace)
    assert costs.tolist() == [3, 9, 6] and "take the median cost" in warnings[0]
    assert replay(trace, 3, "lru").scores[0].cost_miss_ratio == 18 / 30


def test_gdsf_costs_at_most_four_fifths_of_lru():
    trace = synthesize(family="pareto", shape=2, zipf=0.8, items=1000, requests=40_000)
    costs = np.random.default_rng(0).lognormal(0, 1.5, trace.items)
    trace = replace(trace, details=Details(cost=costs[trace.item]))
    result = replay(trace, "10%", "lru,gdsf")
    lru, gdsf = result.scores
    assert gdsf.cost_miss_ratio < 0.8 * lru.cost_miss_ratio
    assert "% by cost" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ttl soon", "--ttl 'soon' is not a duration"),
        ("--idle=-5s", "--idle '-5s' is not a duration"),
        ("--writes stor", "Did you mean store?"),
        ("--admit probability=2", "--admit probability=2 is not understood"),
        ("--admit adaptsize", "--admit adaptsize needs -c in bytes"),
        ("--admit second-hit -p static", "-p static cannot be combined with --admit"),
        ("--second-tier 9 -p belady", "-p belady cannot be combined with --second-tier"),
        ("--second-tier 9:shared", "--second-tier 9:shared is not understood"),
        ("--second-tier 1GiB", "--second-tier and -c must both count items"),
        ("--second-tier 9 -c unlimited", "-c unlimited never needs --second-tier"),
        ("--misses-out m.csv -p lru,fifo", "--misses-out saves the misses of one cache"),
        ("--misses-out m.csv -p optimal", "--misses-out cannot be combined with -p optimal"),
        ("--misses-out m.csv -p lru -o m.csv", "-o and --misses-out both name m.csv"),
        ("--misses-out log.csv -p lru", "log.csv"),
        ("--prefix", "--prefix needs a list of keys on each line"),
        ("--prefix -p pfoo-l", "-p pfoo-l cannot be combined with --prefix"),
        ("--block-tokens 16", "Add --prefix"),
        ("--prefix --token-bytes 1KiB", "--token-bytes needs --block-tokens"),
        ("--ttl 1s --time-col none", "--ttl needs a clock"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("time,key,size\n1,a,5\n2,b,5\n3,a,5\n")
    finished = cli("replay", "log.csv", *flags.split())
    assert finished.status == 2 and message in finished.err
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_misses_out_is_never_written_over_the_model(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,key\n1,a\n2,a\n")
    (model := tmp_path / "rates.csv").write_text(rates := "key,rate\na,1\n")
    flags = "-p", "ttl", "--model", model, "--family", "poisson", "--misses-out", model
    finished = cli("replay", log, *flags)
    assert (finished.status, model.read_text()) == (2, rates)
    assert "also read" in finished.err


def test_the_policies_that_all_leaves_out_are_named():
    flags = Feature.SECOND_TIER
    (warning,) = left_out_warnings(["lru", "fifo, all"], flags)
    assert "optimal, threshold" in warning
    assert warning.endswith("belady, pfoo-l, which cannot take --second-tier.")
    assert left_out_warnings(None, flags) == left_out_warnings("lru", flags) == []
    assert left_out_warnings("all", NO_FEATURE) == []
    with pytest.raises(CachebenchError, match="--second-tier"):
        choose_policies("optimal:prefetch=false", False, flags)
