import copy
import gc
import pickle
import random
import sys
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import cachetools
import numpy as np
import pytest

from benchmarks.cache import TRACES, drive, drive_theine
from cachebench import Cache, CachebenchError, read_trace
from cachebench.caching import driver, options
from cachebench.policies.registry import POLICIES, make_policy, policy_class
from cachebench.simulator.loop import SteppedPolicy
from cachebench.simulator.policy import Basis, Run
from tests.helpers import make_trace, shared

ONLINE = [
    name
    for name in POLICIES
    if issubclass(kind := policy_class(name), SteppedPolicy) and kind.basis is Basis.PAST
]
COMPILED = ["learned", "s3-fifo", "lru"]


def skewed(requests, items):
    dice = np.random.default_rng(0)
    keys = (items * dice.random(requests) ** 4).astype(int)
    return make_trace(keys.tolist(), sizes=dice.integers(1, 12, items))


def assert_replayed(policy, trace, capacity, in_bytes):
    cache, hits = Cache(capacity, policy, getsizeof=int if in_bytes else None), []
    for item in trace.item.tolist():
        hits.append(cache.get(item) is not None)
        if not hits[-1]:
            cache[item] = trace.size[item]
    replayed = make_policy(policy).replay(Run(trace, capacity, in_bytes)).hits
    if policy == "learned":
        assert np.mean(hits) == pytest.approx(replayed.mean(), abs=0.005)
    else:
        assert hits == replayed.tolist()
    assert cache.used == (sum(cache.values()) if in_bytes else len(cache)) <= capacity


@pytest.mark.parametrize("policy", sorted({*ONLINE, "w-tinylfu:adaptive=true"} - {*COMPILED}))
@pytest.mark.parametrize(("capacity", "in_bytes"), [(10, False), (60, True)])
def test_every_policy_hits_as_in_a_replay_though_numbers_are_reused(
    uncompiled, policy, capacity, in_bytes
):
    assert_replayed(policy, skewed(600, 600), capacity, in_bytes)


@pytest.mark.parametrize("policy", COMPILED)
@pytest.mark.parametrize(
    ("capacity", "in_bytes"), [(1, False), (40, False), (9, True), (300, True)]
)
def test_and_so_when_compiled(policy, capacity, in_bytes):
    assert_replayed(policy, skewed(20_000, 20_000), capacity, in_bytes)


@pytest.mark.parametrize("name", TRACES)
def test_learned_misses_as_replayed_and_less_than_cachetools_and_theine(name):
    trace = read_trace(shared(f"traces/{TRACES[name]}"))
    keys, capacity = trace.keys.gather(trace.item).to_list(), trace.items // 10
    ours = drive(Cache(capacity), keys).miss_ratio
    replayed = 1 - make_policy("learned").replay(Run(trace, capacity)).hits.mean()
    assert ours == pytest.approx(replayed, abs=0.005)
    assert ours < drive(cachetools.LRUCache(capacity), keys).miss_ratio
    assert ours < drive_theine(capacity, keys).miss_ratio


def churn(cache, seed, steps):
    """Every kind of call, on keys whose hashes collide. A value starts with its key."""
    dice = random.Random(seed)
    for _ in range(steps):
        key = int(300 * dice.random() ** 3) + dice.randrange(2) * sys.hash_info.modulus
        value, action = (key,) * dice.choice([1, 1, 1, 2, 9, 70]), dice.random()
        if action < 0.5:
            assert cache.get(key, value)[0] == key
        elif action < 0.8:
            cache[key] = value
            yield key, value
        elif action < 0.9:
            assert cache.setdefault(key, value)[0] == key
        else:
            assert cache.pop(key, value)[0] == key
            yield key, None


@pytest.mark.parametrize("policy", COMPILED)
def test_no_value_is_stale_and_the_room_adds_up(policy):
    cache = Cache(60, policy, getsizeof=len)
    for key, value in churn(cache, 0, 5000):
        held = dict(cache.items())
        assert held.get(key, value) is value
        assert cache.used == sum(map(len, held.values())) <= 60
    assert cache.used > 30


def test_threads_may_share_it():
    cache, interval = Cache(60, getsizeof=len), sys.getswitchinterval()

    def work(seed):
        for step, _ in enumerate(churn(cache, seed, 10_000)):
            if step % 50 == 0:
                assert sum(map(len, cache.values())) <= 60
            if step == 500 * seed:
                cache.clear()

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert 0 < cache.used == sum(map(len, cache.values()))


def test_ten_times_as_many_keys_take_no_more_memory():
    cache, taken = Cache(100), []
    tracemalloc.start()
    for keys in (range(4000), range(4000, 40_000)):
        for key in keys:
            cache[f"key {key}"] = key
        taken.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert taken[1] < taken[0] + 1000


def test_it_grows_to_hold_more_small_items_than_it_expected(monkeypatch):
    monkeypatch.setattr(options, "_HELD_AT_FIRST_IN_BYTES", 4)
    cache = Cache("2kB", "s3-fifo", getsizeof=len)
    cache.update(dict.fromkeys(range(2000), "x"))
    assert list(cache) == list(range(2000))


def test_a_policy_that_has_counted_too_far_starts_again_with_the_items(uncompiled, monkeypatch):
    monkeypatch.setattr(driver, "_LIFETIME", 20)
    cache = Cache(3, "lfu")
    cache["once popular"] = 0
    for _ in range(15):
        cache["once popular"]
    cache.update({key: key for key in range(30)})
    assert cache == {27: 27, 28: 28, 29: 29}


def test_only_reading_or_setting_a_key_is_a_use():
    cache = Cache(3, "lru")
    cache.update(a=1, b=2, c=3)
    assert "a" in cache and len(cache) == 3 and cache == {"a": 1, "b": 2, "c": 3}
    assert (list(cache), list(cache.values()), cache.get("z")) == (["a", "b", "c"], [1, 2, 3], None)
    cache["b"] = 4
    cache["d"] = 5
    cache["e"] = 6
    assert cache == {"b": 4, "d": 5, "e": 6}


def test_removal_is_as_in_a_dict():
    cache = Cache(5)
    cache.update(a=1, b=2, c=3, d=None)
    assert cache.popitem() == ("d", None)
    assert (cache.pop("a"), cache.pop("a", 7)) == (1, 7)
    del cache["b"]
    assert repr(cache) == "<Cache learned: 1 held, 1 of 5 used>"
    cache.clear()
    assert (len(cache), cache.used) == (0, 0)
    for fails in (cache.popitem, lambda: cache["c"], lambda: cache.__delitem__("c")):
        with pytest.raises(KeyError):
            fails()


def test_a_value_too_large_takes_the_old_one_away_and_evicts_nothing_else():
    cache = Cache(10, "lru", getsizeof=int)
    cache.update(a=4, b=0, c=5)
    cache["a"] = 2**70
    assert (cache, cache.used) == ({"b": 0, "c": 5}, 6)


@pytest.mark.parametrize("lock", [None, threading.Lock()])
def test_it_works_with_cachetools_cached(lock):
    square = cachetools.cached(Cache(2, "lru"), lock=lock, info=True)(lambda number: number**2)
    assert [square(number) for number in (1, 2, 1, 3, 1, 2)] == [1, 4, 1, 9, 1, 4]
    assert square.cache_info()[:2] == (2, 4)


@pytest.mark.parametrize(
    "copier", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_has_the_settings_and_the_items_and_its_own_life(copier):
    cache = Cache("5B", "lru", getsizeof=len)
    cache.update(a="xx", b="yyy")
    other = copier(cache)
    other["c"] = "z"
    assert (cache, other) == ({"a": "xx", "b": "yyy"}, {"b": "yyy", "c": "z"})


def test_what_is_evicted_is_let_go_and_its_finalizer_may_use_the_cache():
    class Thing:
        pass

    cache, key, value, seen = Cache(1, "s3-fifo"), Thing(), Thing(), []
    cache[key] = value
    weakref.finalize(value, lambda: seen.append(cache.pop("next")))
    key, value = weakref.ref(key), None
    cache["next"] = 1
    gc.collect()
    assert (seen, key(), cache.used) == ([1], None, 0)


def test_an_interrupted_store_leaves_it_sound(monkeypatch):
    cache, store = Cache(2, "lru"), driver.Driver.store

    def interrupted(*arguments):
        store(*arguments)
        monkeypatch.undo()
        raise KeyboardInterrupt

    cache.update(a=1, b=2)
    monkeypatch.setattr(driver.Driver, "store", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cache["c"] = 3
    cache["d"] = 4
    assert cache == {"b": 2, "d": 4}


def test_a_bad_key_or_size_changes_nothing():
    cache = Cache(9, "lru", getsizeof=lambda value: value)
    cache["a"] = 1
    with pytest.raises(TypeError, match="unhashable"):
        cache[[]] = 1
    for size in (-1, 1.5, "1"):
        with pytest.raises(CachebenchError, match="Return a whole number"):
            cache["a"] = size
    assert cache == {"a": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((bad,), "whole number of items") for bad in (0, -1, 1.5, True, "10%", "1,2", None)),
        (("64MiB",), "getsizeof=len"),
        ((9, "lur"), "Did you mean lru"),
        *(((9, bad), "cannot run") for bad in ("belady", "learned-prefetch", "x.py:A", len)),
    ],
)
def test_a_mistake_gets_its_remedy(arguments, message):
    with pytest.raises(CachebenchError, match=message):
        Cache(*arguments)
