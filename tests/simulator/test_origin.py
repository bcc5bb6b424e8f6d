"""Fetches that take time, stale answers and refreshes, against a slow reference."""

import math
from collections import Counter, OrderedDict
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cachebench
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Answer, Run
from cachebench.simulator.setup import Refresh, Setup
from cachebench.simulator.validity import validity_of
from cachebench.support.errors import OptionError
from tests.simulator.histories import random_rows, rows_of, size_of_key, trace_of
from tests.simulator.test_events import Told


class SlowCache:
    """LRU or FIFO, with every fetch in a list that is searched whole at each step."""

    def __init__(self, setup, capacity, room=lambda key: 1, is_lru=True):
        self.setup, self.capacity, self.room, self.is_lru = setup, capacity, room, is_lru
        self.fresh_until, self.used_at, self.flights = OrderedDict(), {}, []
        self.answers, self.fetches = [], []

    def replay(self, rows, is_kept=None):
        for time, operation, (key,), _ in rows:
            while due := [flight for flight in self.flights if flight[0] <= time]:
                self.flights.remove(flight := min(due, key=lambda flight: flight[0]))
                self.expire(flight[0])
                self.store(flight[1], flight[0], is_use=not flight[2])
            self.expire(time)
            if operation == "read":
                if is_kept is not None and not is_kept[len(self.answers)]:
                    self.fresh_until.pop(key, None)
                self.read(key, time)
                continue
            self.flights = [flight for flight in self.flights if flight[1] != key]
            if operation == "write":
                self.used_at[key] = time
                self.store(key, time, is_use=True)
            else:
                self.fresh_until.pop(key, None)
        return self

    def expire(self, time):
        for key, until in list(self.fresh_until.items()):
            if time > min(until + self.setup.stale, self.used_at[key] + self.setup.idle):
                del self.fresh_until[key]

    def read(self, key, time):
        setup, is_coming = self.setup, any(flight[1] == key for flight in self.flights)
        self.used_at[key] = time
        if key in self.fresh_until:
            left = self.fresh_until[key] - time
            self.answers.append("stale" if left < 0 else "hit")
            if self.is_lru:
                self.fresh_until.move_to_end(key)
            if left < (setup.refresh.amount * setup.ttl if setup.refresh else 0) and not is_coming:
                self.fetch(key, time, True)
        elif is_coming and setup.coalesce:
            self.answers.append("waited")
        else:
            self.answers.append("miss")
            self.fetch(key, time, False)

    def fetch(self, key, time, in_background):
        self.fetches.append((time, key))
        self.flights.append((time + self.setup.latency, key, in_background))

    def store(self, key, time, is_use):
        if self.room(key) > self.capacity:
            return
        self.fresh_until[key] = time + self.setup.ttl
        if is_use and self.is_lru:
            self.fresh_until.move_to_end(key)
        while sum(map(self.room, self.fresh_until)) > self.capacity:
            self.fresh_until.popitem(last=False)


def random_case(seed, changes=True):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    rows = random_rows(random, changes=changes and pick(True, False), length=200)
    while rows[-1].operation != "read":
        rows.pop()
    latency = pick(0.0, 1.0, 3.0, 12.0)
    setup = Setup(
        ttl=pick(4.0, 20.0, 60.0),
        idle=pick(math.inf, math.inf, 25.0),
        latency=latency,
        coalesce=latency > 0 and pick(False, True),
        stale=pick(0.0, 6.0, 40.0),
        refresh=pick(None, Refresh("tail", 0.5)),
    )
    return rows, Run(trace_of(rows), int(random.integers(2, 30)), pick(False, True), setup=setup)


def answers_of(outcome):
    words = {Answer.PLAIN: "hit", Answer.STALE: "stale", Answer.WAITED: "waited"}
    answers = np.zeros(len(outcome.hits), int) if outcome.answers is None else outcome.answers
    return [words[each] if hit else "miss" for hit, each in zip(outcome.hits, answers, strict=True)]


@pytest.mark.parametrize("policy", ["lru", Told])
def test_latency_stale_serving_and_tail_refresh_equal_the_reference(policy):
    seen = set()
    for seed in range(120 if policy == "lru" else 25):
        rows, run = random_case(seed)
        room = size_of_key if run.in_bytes else lambda key: 1
        slow = SlowCache(run.setup, run.capacity, room).replay(rows)
        outcome = make_policy(policy).replay(run)
        assert answers_of(outcome) == slow.answers, run.setup
        assert outcome.prefetches + slow.answers.count("miss") == len(slow.fetches)
        seen.update(slow.answers)
    assert seen == {"hit", "miss", "stale", "waited"}


def test_a_policy_with_a_pass_of_its_own_equals_the_reference():
    for seed in range(60):
        rows, run = random_case(seed)
        is_kept = np.random.default_rng(seed).random(run.trace.requests) < 0.8
        slow = SlowCache(run.setup, math.inf).replay(rows, is_kept)
        assert answers_of(validity_of(run, is_kept)) == slow.answers, run.setup


def test_the_results_count_what_reaches_the_origin():
    for seed in range(20):
        rows, run = random_case(seed)
        setup, slow = run.setup, SlowCache(run.setup, run.capacity).replay(rows)
        flags = {name: getattr(setup, name) for name in ("ttl", "latency", "coalesce", "stale")}
        flags |= {"idle": str(setup.idle), "refresh": str(setup.refresh).lower(), "fills": "none"}
        (row,) = cachebench.replay(run.trace, run.capacity, "lru", **flags).to_dict()["results"]
        assert row["misses"] == sum(row["misses_by_cause"].values()) == slow.answers.count("miss")
        assert (row["stale_hits"] or 0) == slow.answers.count("stale")
        assert (row["waited_hits"] or 0) == slow.answers.count("waited")
        assert row["fetches"] == len(slow.fetches)
        assert row["origin_bytes"] == sum(size_of_key(key) for _, key in slow.fetches)
        assert row["peak_fetch_rate"] == max(Counter(time for time, _ in slow.fetches).values())


def test_the_causes_sum_to_the_misses_for_every_kind_of_policy():
    mixes = [
        {},
        {"ttl": 20},
        {"ttl": 20, "writes": "invalidate", "ttl_for": "k1*=5s"},
        {"ttl": 20, "latency": 3, "stale": 9, "coalesce": True, "refresh": "hazard=0.3"},
    ]
    for seed, flags in enumerate(mixes):
        trace = trace_of(random_rows(np.random.default_rng(seed), changes=seed > 0, length=400))
        policies = ["lru", Told, "static", *["redis"] * ("latency" not in flags)]
        result = cachebench.replay(trace, 6, policies, family="poisson", warmup="10%", **flags)
        for score in result.scores:
            assert sum(score.misses_by_cause.values()) == score.misses > 0
            assert score.misses_by_cause["broken_chain"] == 0


@pytest.mark.parametrize("policy", ["lru", "redis", "static"])
def test_an_item_that_is_deleted_after_it_expired_counts_as_expired(policy):
    trace = trace_of(rows_of("0 write a 5; 9 delete a; 10 read a"))
    (score,) = cachebench.replay(trace, 3, policy, family="poisson").scores
    assert score.misses_by_cause["expired"] == 1


def test_belady_with_latency_misses_no_more_than_lru():
    for seed in range(20):
        _, run = random_case(seed, changes=False)
        run = replace(run, in_bytes=False, setup=Setup(latency=1.0))
        assert (
            make_policy("belady").replay(run).hits.sum()
            >= make_policy("lru").replay(run).hits.sum()
        )


def steady_and_rare_keys():
    random = np.random.default_rng(0)
    steady = [
        (time, f"hot{key}") for key in range(20) for time in np.cumsum(random.exponential(4, 900))
    ]
    rare = [(time, f"cold{key}") for key, time in enumerate(random.uniform(0, 3000, 3000))]
    return pl.DataFrame(sorted(steady + rare), ["time", "key"], orient="row")


def test_refresh_by_hazard_renews_the_steady_keys_and_not_the_rare_ones():
    result = cachebench.replay(
        steady_and_rare_keys(), "unlimited", ttl=10, refresh="none,hazard=0.5"
    )
    without, renewed = result.scores
    assert renewed.misses_by_cause["expired"] < 0.1 * without.misses_by_cause["expired"]
    assert renewed.fetches - renewed.misses < 20 * 3900 / 10


def test_refresh_by_hazard_uses_only_the_past():
    trace = cachebench.read_trace(steady_and_rare_keys())
    setup = Setup(ttl=10.0, latency=0.5, refresh=Refresh("hazard", 0.4))
    whole, head = (
        make_policy("lru").replay(Run(each, 50, setup=setup)) for each in (trace, trace.head(9000))
    )
    assert whole.hits[:9000].tolist() == head.hits.tolist()


def test_rules_give_each_pattern_its_own_lifetime_and_idle_time(tmp_path):
    trace = trace_of(rows_of("0 read a:1; 0 read b:1; 8 read a:1; 8 read b:1; 16 read a:1"))
    rules = tmp_path / "rules.csv"
    rules.write_text("pattern,idle\na:*,8\n*,7\n")

    def misses(**flags):
        return cachebench.replay(trace, "unlimited", **flags).scores[0].misses

    assert misses(timers=rules) == 3
    assert misses(ttl_for="a:*=8s") == 3
    assert misses(ttl_for=["a:*=1h", "*=1s"]) == misses(ttl_for="a:*=1h", ttl=1) == 3
    assert misses(ttl_for={"*": "1s", "a:*": "1h"}) == 5


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"stale": "5s"}, "Add --ttl"),
        ({"coalesce": True}, "Add --latency"),
        ({"latency": "logged"}, "no fetch times"),
        ({"latency": "soon"}, "not a duration"),
        ({"refresh": "hazard=0", "ttl": 5}, "a chance above 0"),
        ({"ttl_for": "a:*"}, "a pattern of keys and a duration"),
        ({"latency": 1, "prefix": True}, "--prefix cannot be combined with --latency"),
        ({"latency": 1, "policies": "pfoo-l"}, "cannot be combined with --latency"),
    ],
)
def test_what_cannot_be_replayed_is_refused_by_name(flags, said):
    with pytest.raises(OptionError, match=said):
        cachebench.replay(trace_of(rows_of("0 read a; 1 read a")), 1, **{"policies": "lru"} | flags)


def test_latency_0_overrides_the_fetch_times_that_a_server_takes_from_its_log():
    log = {"time": [0.0, 0.5], "key": ["/a", "/a"], "fetch_seconds": [2.0, 2.0]}
    trace = cachebench.read_trace(log, keep="fetch_seconds")
    logged, instant = (
        cachebench.replay(trace, 5, "nginx:valid=1m", latency=each) for each in (None, 0)
    )
    assert (logged.scores[0].misses, instant.scores[0].misses) == (2, 1)
