"""The Markov model's filter and policies, against slow twins and against optima that are known."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cachebench import fit, read_trace, replay
from cachebench.policies.hazard import HAZARD_POLICIES, worth
from cachebench.policies.hazard.ageing import markov_ageing
from cachebench.policies.hazard.markov.filtered import filtered_trace
from cachebench.policies.hazard.markov.ranking import room_ahead
from cachebench.policies.hazard.markov.timers import TimerWorth
from cachebench.policies.hazard.worth import Weights
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Beliefs, Run
from cachebench.traffic.models.markov import filtering
from cachebench.traffic.models.markov.filtering import NEVER, filter_trace, gaps_after
from tests.helpers import ROOT, cli, make_trace, shared
from tests.markov_traffic import KNOWN_OPTIMA

WITHOUT = "optimal:prefetch=false"


def mixed(seed, requests=1500):
    """A loop, bursts and steady keys, so that hazards both rise and fall."""
    random = np.random.default_rng(seed)
    keys = np.where(
        np.arange(requests) % 3, random.zipf(1.3, requests) % 60, 100 + np.arange(requests) % 45
    )
    keys[1:] = np.where(random.random(requests - 1) < 0.15, keys[:-1], keys[1:])
    return make_trace(keys.tolist(), sizes=random.integers(1, 30, 200))


@cache
def model():
    return fit(mixed(0, 6000), family="markov").model


def run_of(trace, capacity, in_bytes=False):
    return Run(trace, capacity, in_bytes, beliefs=Beliefs(model(), training=trace))


def levels_before_each_request(run, rule):
    """For each request, the level of every item that has been requested."""
    waits = filtered_trace(run).waits(rule, Weights.of(run).shift)
    shift, last = waits.shift if run.in_bytes else np.zeros(run.trace.items, int), {}
    for now, item in enumerate(run.trace.item.tolist()):
        bins = np.searchsorted(waits.edges, now - np.array([*last.values()]), "right") - 1
        own = waits.levels[waits.outlook[[*last.values()]], bins] + shift[[*last]]
        yield item, dict(zip(last, own.tolist(), strict=True))
        last[item] = now


def test_gaps_count_the_requests_to_the_next_for_the_same_key():
    assert gaps_after(make_trace("abaab")).tolist() == [2, 3, 1, NEVER, NEVER]


@pytest.mark.parametrize("seed", [1, 2])
def test_each_outlook_is_that_of_a_plain_filter_but_for_rounding(seed):
    trace, tables = mixed(seed), model().family
    found = filter_trace(trace, gaps_after(trace), [tables])
    beliefs, last, distances, is_first = {}, {}, [], []
    for now, item in enumerate(trace.item):
        belief = tables.start
        if item in last:
            weighed = beliefs[item] * tables.gaps[:, (tables.edges <= now - last[item]).sum() - 1]
            belief = weighed / weighed.sum() @ tables.transitions
        beliefs[item], last[item] = belief, now
        distances.append(np.abs(found.chances[found.of_request[now]] - belief @ tables.gaps).sum())
        is_first.append(found.of_request[now] not in found.of_request[:now])
    assert np.array(distances)[is_first].max() < 1e-4
    assert max(distances) < 0.15 and np.mean(distances) < 0.02


def test_each_worth_is_the_ratio_at_which_its_best_timer_takes_in_an_age():
    hits, time = np.random.default_rng(0).random((2, 20, 9), np.float32)
    ratio = np.array(
        [
            [
                hits[:, a : b + 1].sum(1) / time[:, a : b + 1].sum(1) if b >= a else np.zeros(20)
                for b in range(9)
            ]
            for a in range(9)
        ]
    )
    assert worth.best_horizon(hits, time) == pytest.approx(ratio.max(axis=1).T, rel=1e-5)
    for rent in (0.5, 1.0, 1.5):
        gained = np.insert(np.cumsum(hits - rent * time, axis=1), 0, 0, axis=1)
        assert np.array_equal((worth.kept_from_request(hits, time) > rent).sum(1), gained.argmax(1))
        assert np.array_equal(
            (worth.kept_until_request(hits, time) < rent).sum(1), gained.argmin(1)
        )


@pytest.mark.parametrize("in_bytes", [False, True])
def test_a_rank_is_that_of_sorting_all_the_items(in_bytes):
    trace = mixed(1)
    run = run_of(trace, 25, in_bytes)
    weights = Weights.of(run)
    waits = filtered_trace(run).waits(worth.hazard, weights.shift)
    ahead = room_ahead(waits, weights.room, trace.items, run.progress)
    room = np.where(trace.size <= 25, trace.size, 0) if in_bytes else np.ones(trace.items)
    for found, (item, levels) in zip(
        ahead, levels_before_each_request(run, worth.hazard), strict=True
    ):
        if item not in levels or room[item] == 0:
            assert found == np.inf
            continue
        own = levels.pop(item)
        above = sum(room[other] for other in levels if levels[other] > own)
        assert (
            above <= found <= above + sum(room[other] for other in levels if levels[other] == own)
        )


def test_taking_young_items_for_older_moves_a_rank_by_no_more_than_their_number():
    run = run_of(mixed(1), 25)
    waits, room = filtered_trace(run).waits(worth.hazard, Weights.of(run).shift), run.sizes
    exact, rough = (room_ahead(waits, room, run.trace.items, run.progress, age) for age in (1, 8))
    is_ranked = np.isfinite(exact)
    assert np.array_equal(is_ranked, np.isfinite(rough))
    assert 0 < np.abs(exact[is_ranked] - rough[is_ranked]).max() <= 8


def test_many_keys_are_filtered_in_passes_to_the_same_outlooks_but_for_rounding(monkeypatch):
    trace, tables = mixed(1), [model().family]
    whole = filter_trace(trace, gaps_after(trace), tables)
    monkeypatch.setattr(filtering, "_ITEMS_A_PASS", 20)
    parts = filter_trace(trace, gaps_after(trace), tables)
    distances = np.abs(whole.chances[whole.of_request] - parts.chances[parts.of_request]).sum(1)
    assert distances.max() < 0.15 and distances.mean() < 0.02


@pytest.mark.parametrize(("capacity", "in_bytes"), [(1, False), (12, False), (150, True)])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_without_prefetching_every_victim_is_of_the_lowest_level(capacity, in_bytes, is_lazy):
    """Ties may go either way, so the test follows the cache and checks each of its choices."""
    from cachebench.policies.hazard.on_demand import OnDemand
    from cachebench.simulator.loop import Access, Space

    trace = mixed(2, 500)
    run = run_of(trace, capacity, in_bytes)
    policy = OnDemand(markov_ageing(run, filtered_trace(run), worth.best_horizon))
    policy = OnDemand(policy.ageing._replace(is_lazy=is_lazy))
    state = policy.start(Space(capacity, trace.items, run.sizes, trace.requests, run.costs))
    size, held, hits = trace.size if in_bytes else [1] * trace.items, set(), []
    following = [*levels_before_each_request(run, worth.best_horizon)][1:]
    for now, (item, (_, levels)) in enumerate(zip(trace.item.tolist(), following, strict=False)):
        access = Access(item, size[item], now, now, False, 0, -1, np.inf, now)
        state.observe(access)
        hits.append(item in held)
        held.add(item)
        while sum(size[each] for each in held) > capacity:
            victim = state.evict(access)
            assert levels[victim] == min(levels[each] for each in held)
            held.remove(victim)
        if item in held:
            (state.on_hit if hits[-1] else state.on_insert)(access)
    assert policy.replay(run).hits[:-1].tolist() == hits


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("threshold:price=0", worth.hazard),
        ("threshold:price=0.05", TimerWorth("threshold", 0.05)),
        ("ttl", worth.kept_from_request),
        ("prefetch:price=0", worth.kept_until_request),
    ],
)
def test_a_timer_policy_holds_the_items_above_its_threshold_and_fills_the_capacity(name, rule):
    run = run_of(mixed(1), 12)
    outcome = make_policy(name).replay(run)
    bar = round(float(worth.as_levels(np.array([[outcome.threshold]], np.float32))[0, 0]))
    least = most = 0
    for hit, (item, levels) in zip(
        outcome.hits, levels_before_each_request(run, rule), strict=True
    ):
        assert levels.get(item, 0) == bar or hit == (levels.get(item, 0) > bar)
        least += sum(level > bar for level in levels.values())
        most += sum(level >= bar for level in levels.values())
    assert least <= outcome.mean_occupancy * run.trace.requests + 1e-6 <= most + 1
    assert outcome.mean_occupancy == pytest.approx(12, rel=0.02)
    assert (outcome.prefetches == 0) == (name == "ttl")


@pytest.mark.parametrize("name", HAZARD_POLICIES)
@pytest.mark.parametrize(("capacity", "in_bytes"), [(10, False), (120, True)])
def test_with_the_tables_fixed_no_outcome_depends_on_later_requests(name, capacity, in_bytes):
    keys, sizes = mixed(3).item.tolist(), np.arange(400) % 29 + 1
    one, other = (
        make_policy(name).replay(
            Run(make_trace(version, sizes=sizes), capacity, in_bytes, beliefs=Beliefs(model()))
        )
        for version in (keys, [*keys[:700], *range(200, 400), *keys[700::-1]])
    )
    assert one.hits[:700].any()
    assert np.array_equal(one.hits[:700], other.hits[:700])


def test_a_curve_from_one_pass_equals_a_pass_for_each_capacity():
    runs = [
        replace(run_of(mixed(1), 1, True), capacity=capacity) for capacity in (10, 40, 200, 9999)
    ]
    runs = [replace(run, trace=runs[0].trace, beliefs=runs[0].beliefs) for run in runs]
    policy = make_policy("optimal")
    for run, outcome in zip(runs, policy.replay_curve(runs), strict=True):
        assert np.array_equal(outcome.hits, policy.replay(run).hits)
    assert outcome.hits.sum() == run.trace.requests - run.trace.items


@pytest.mark.parametrize("traffic", KNOWN_OPTIMA)
def test_with_no_flags_optimal_is_near_the_true_optimum(traffic):
    trace, capacity, least = KNOWN_OPTIMA[traffic]()
    optimal, threshold = replay(trace, capacity, "optimal,threshold", warmup="50%").scores
    assert optimal.miss_ratio == pytest.approx(least, abs=0.015)
    assert optimal.optimism is not None
    assert threshold.peak_occupancy < 2 * capacity


@pytest.mark.parametrize("name", ["apache.log.gz", "zeek-dns.log.gz", "multi2.txt.gz"])
def test_on_real_logs_optimal_reaches_the_reference_and_no_online_policy_beats_it(name):
    with shared("traces/markov_misses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if name.startswith(row["trace"])]
    trace = read_trace(shared(f"traces/{name}"))
    policies = ["optimal", WITHOUT, "learned", "s3-fifo", "lru", "belady:bypass=true"]
    result = replay(trace, [row["capacity"] for row in rows], policies, warmup="50%")
    for row, finding in zip(rows, result.findings, strict=True):
        optimal, without = finding.prefetching.score, finding.on_demand.score
        assert optimal.miss_ratio <= float(row["markov"]) + 0.015
        assert optimal.miss_ratio + optimal.optimism <= float(row["markov_by_key"]) + 0.015
        assert finding.best.misses >= 0.99 * without.misses
        assert without.fetches == without.misses
        assert without.miss_ratio >= result.miss_ratio(policies[-1], finding.capacity.amount)


def test_under_the_papers_model_not_prefetching_costs_only_where_the_hazard_rises():
    for traffic, family, shape, (least, most) in (
        ("Pareto 2", "pareto", 2, (-0.002, 0.002)),
        ("Erlang 4", "erlang", 4, (0.05, 0.1)),
    ):
        trace = KNOWN_OPTIMA[traffic]()[0]
        policies = ["optimal", WITHOUT, "static"]
        optimal, without, static = replay(trace, 100, policies, family=family, shape=shape).scores
        assert least < without.miss_ratio - optimal.miss_ratio < most
        assert without.misses <= static.misses


def test_no_block_of_a_chain_is_stranded():
    random = np.random.default_rng(0)
    talks = random.zipf(1.4, 1500) % 80
    chains = [[f"{talk}/{block}" for block in range(random.integers(1, 9))] for talk in talks]
    trace = make_trace([block for chain in chains for block in chain])
    depth = [place for chain in chains for place in range(len(chain))]
    trace = replace(trace, details=replace(trace.details, depth=np.array(depth)))
    without, lru = replay(trace, 60, [WITHOUT, "lru"], prefix=True).to_dict()["results"]
    assert without["misses_by_cause"]["broken_chain"] == 0
    assert without["misses"] < lru["misses"]


def test_a_fixed_time_to_live_counts_from_the_last_request_and_an_equal_age_hits():
    trace = make_trace("aaaba", [0, 60, 121, 122, 181])
    [score] = replay(trace, 1, "fixed-ttl:ttl=1min").scores
    assert (score.misses, score.knowledge, score.peak_occupancy) == (3, "online", 2)


def test_one_timer_for_all_borrows_no_room_from_idle_hours():
    keys = np.random.default_rng(0).zipf(1.2, 6000) % 900
    times = np.arange(6000) + 10_000 * (np.arange(6000) // 300)
    trace = make_trace(keys.tolist(), times)
    [score] = replay(trace, 50, "fixed-ttl").scores
    last, held, misses = {}, [], 0
    for key, time in zip(keys, times, strict=True):
        held.append(sum(time - then < score.timer for then in last.values()))
        misses += time - last.get(key, -np.inf) >= score.timer
        last[key] = time
    assert (score.misses, score.peak_occupancy) == (misses, max(held))
    assert score.mean_occupancy == pytest.approx(np.mean(held)) == pytest.approx(50, rel=0.01)
    [by_seconds] = replay(trace, 50, "fixed-ttl", family="scale").scores
    assert by_seconds.peak_occupancy > 1.5 * score.peak_occupancy


def test_a_model_that_no_policy_uses_is_remarked_on():
    trace = mixed(1, 200)
    assert "--family has no effect" in replay(trace, 5, "lru", family="pareto").warnings[0]
    assert "--model has no effect" in replay(trace, 5, "lru", model=model()).warnings[0]
    assert "no effect" not in str(replay(trace, 5, "lru,static", model=model()).warnings)


def test_a_default_replay_leads_with_the_finding_and_fits_a_screen():
    lines = cli("replay", ROOT / "traces" / "access.log.gz", "--holdout", "50%").out.splitlines()
    assert "LRU misses" in lines[0] and lines[1].startswith("Room:") and "estimated" in lines[1]
    assert len(lines) <= 30 and max(map(len, lines)) <= 80
    assert "bound" not in " ".join(lines)
