import copy
import pickle
import threading
import time
from datetime import datetime, timedelta

import numpy as np
import pytest

from cachebench import Cache, CachebenchError, replay
from cachebench.caching import renewals
from tests.helpers import make_trace


def random_trace(seed, whole_seconds):
    dice = np.random.default_rng(seed)
    keys = (40 * dice.random(500) ** 3).astype(int)
    gaps = dice.integers(0, 3, 500) if whole_seconds else dice.exponential(1.0, 500)
    return make_trace(keys.tolist(), np.cumsum(gaps), dice.integers(1, 6, 40))


def assert_replayed(trace, policy, clock, in_bytes=False, **expiry):
    cache = Cache(
        20 if in_bytes else 8, policy, getsizeof=int if in_bytes else None, timer=clock, **expiry
    )
    for item, now in zip(trace.item.tolist(), trace.time.tolist(), strict=True):
        while cache._renewals and cache._renewals.soonest < now:
            clock.now = cache._renewals.soonest
            cache._renew_due()
        clock.now = now
        cache.fetch(item, trace.size[item].item)
    row = replay(trace, "20B" if in_bytes else 8, policy, **expiry).to_dict()["results"][0]
    counts = cache.stats()
    assert (counts.misses, counts.misses + counts.refetches) == (row["misses"], row["fetches"])
    assert counts.stale_hits == (row["stale_hits"] or 0)
    assert counts.hits + counts.misses == trace.requests
    return counts


@pytest.mark.parametrize("policy", ["lru", "s3-fifo"])
@pytest.mark.parametrize(
    "expiry", [{"ttl": "12s"}, {"idle": "5s"}, {"ttl": "20s", "idle": "7s"}, {"ttl": "900s"}]
)
def test_it_expires_as_a_replay_does(policy, expiry, clock):
    for seed in range(4):
        assert_replayed(random_trace(seed, seed < 2), policy, clock, seed % 2, **expiry)


@pytest.mark.parametrize(
    "expiry",
    [
        {"stale": "6s"},
        {"refresh": "tail=25%"},
        {"refresh": "tail=50%", "stale": "4s", "idle": "9s"},
        {"refresh": "hazard=0.5"},
        {"refresh": "hazard=0.7", "stale": "4s", "idle": "9s"},
    ],
)
def test_it_refetches_as_a_replay_does(expiry, clock, instant_refetches, monkeypatch):
    monkeypatch.setattr(renewals, "_EARLY", 0)
    monkeypatch.setattr(Cache, "_start_renewing", lambda cache: None)
    for seed in range(4):
        trace = random_trace(seed, seed < 2 and "hazard" not in str(expiry))
        assert assert_replayed(trace, "lru", clock, seed % 2, ttl="12s", **expiry).refetches


def test_an_age_equal_to_the_limit_hits_and_a_store_begins_a_new_life(clock):
    cache = Cache(5, "lru", ttl=0.2, timer=clock)
    clock.now = 0.7
    cache.update(a=1, b=2)
    clock.now = 0.9  # 0.7 + 0.2 rounds to less.
    assert cache["a"] == 1
    cache["b"] = 3
    clock.now = 0.91
    assert ("a" in cache, len(cache), cache.used, dict(cache)) == (False, 1, 1, {"b": 3})
    assert (cache.pop("a", None), cache.stats().expirations) == (None, 1)


def test_only_fetch_serves_a_stale_value(clock, instant_refetches):
    cache = Cache(5, "lru", ttl=timedelta(seconds=10), stale=5, timer=clock)
    cache["a"], clock.now = "old", 11
    assert (cache.get("a"), "a" in cache, len(cache), list(cache)) == (None, False, 0, [])
    assert (cache.fetch("a", lambda: "new"), cache["a"]) == ("old", "new")


def test_a_stale_value_is_served_while_its_one_refetch_runs_and_if_that_fails(clock, caplog):
    cache, go = Cache(5, "lru", ttl=10, stale=5, timer=clock), threading.Event()
    cache["a"], clock.now = "old", 11
    assert [cache.fetch("a", lambda: go.wait(30) / 0) for _ in range(3)] == ["old"] * 3
    go.set()
    for thread in threading.enumerate():
        if thread.name == "cachebench refetch":
            thread.join()
    assert (cache.stats().refetches, cache.stats().failures) == (1, 1)
    assert "ZeroDivisionError" in caplog.text
    clock.now = 15.5
    assert cache.fetch("a", lambda: "new") == "new"


def test_a_busy_item_is_renewed_with_no_call_to_wake_the_cache(clock):
    cache, renewed = Cache(5, "lru", ttl=0.1, refresh="hazard=0.5", timer=clock), threading.Event()
    for _ in range(20):
        cache.fetch("a", lambda: clock.now and renewed.set())
    clock.now = 0.095
    assert renewed.wait(30)


def test_alarms_of_evicted_items_do_not_pile_up(clock):
    cache = Cache(10, "lru", ttl="1d", timer=clock)
    cache.update(dict.fromkeys(range(2000)))
    assert len(cache._contents._alarms) < 100
    clock.now = 86_401
    assert (len(cache), cache.stats().evictions, cache.stats().expirations) == (0, 1990, 10)


def test_the_items_of_a_copy_or_a_pickle_go_on_ageing(clock, monkeypatch):
    cache = Cache(5, "lru", ttl=10, timer=clock)
    cache["a"], clock.now = 1, 8
    cache["b"] = 2
    other, clock.now = copy.copy(cache), 11
    assert other == {"b": 2}

    cache = Cache(5, "lru", ttl="1h")
    cache["a"] = 1
    stored, later = pickle.dumps(cache), time.time() + 7200
    assert pickle.loads(stored) == {"a": 1}
    monkeypatch.setattr(time, "time", lambda: later)
    assert pickle.loads(stored) == {}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"ttl": bad}, "give seconds") for bad in (-1, float("nan"), "soon", True)),
        ({"stale": 5}, "Give a ttl"),
        *(({"ttl": 5, "refresh": bad}, "as in 'tail=10%'") for bad in ("tail", "hazard=2", 0.5)),
        ({"timer": datetime.now}, "gives seconds"),
        ({"record": "calls.txt"}, "ends in .csv"),
    ],
)
def test_a_mistake_gets_its_remedy(settings, message):
    with pytest.raises(CachebenchError, match=message):
        Cache(5, "lru", **settings)
