"""Prefetches by a custom policy, against a slow reference; and `linked`."""

import math
from collections import OrderedDict

import numpy as np
import polars as pl
import pytest

from cachebench import CachebenchError, CustomPolicy, read_trace, replay
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Run
from cachebench.simulator.structures import bits
from tests.helpers import REAL_TRACES, make_trace, shared


class ReadAhead(CustomPolicy):
    """FIFO, which fetches the next number."""

    def __init__(self, capacity):
        self.keys = OrderedDict()

    def evict(self, request):
        return self.keys.popitem(last=False)[0]

    def on_insert(self, request):
        self.keys[request.key] = None

    def on_remove(self, key):
        del self.keys[key]

    def prefetch(self, request):
        return [str(int(request.key) + 1)]


def reference(keys, times, capacity, ttl, latency, warmup):
    """The misses and the fetches of `ReadAhead`."""
    held, flights, seen, misses, prefetches = OrderedDict(), [], set(), 0, 0

    def store(key, arrives, now):
        for old in [old for old, came in held.items() if now > came + ttl]:
            del held[old]
        if key is not None:
            held[key] = arrives
        if len(held) > capacity:
            held.popitem(last=False)

    for number, (key, now) in enumerate(zip(keys, times, strict=True)):
        while flights and flights[0][0] <= now:
            arrives, landed = flights.pop(0)
            store(landed, arrives, arrives)
        store(None, now, now)
        if held.get(key, math.inf) > now:
            misses += number >= warmup
            flights.append((now + latency, key)) if latency else store(key, now, now)
        seen.add(key)
        if key + 1 in seen - set(held) - {flying for _, flying in flights}:
            prefetches += number >= warmup
            store(key + 1, now + latency, now)
    return misses, misses + prefetches


@pytest.mark.parametrize(("ttl", "latency"), [(math.inf, 0), (6, 0), (math.inf, 2), (9, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_prefetches_take_room_time_and_fetches_as_in_the_reference(ttl, latency, seed):
    dice = np.random.default_rng(seed)
    keys = (dice.choice([1, 1, 1, -2, 5], 250).cumsum() % 14).tolist()
    times = dice.integers(0, 3, 250).cumsum()
    options = {"ttl": f"{ttl}s"} if ttl < math.inf else {}
    options |= {"latency": f"{latency}s"} if latency else {}
    result = replay(make_trace(keys, times), 5, [ReadAhead], warmup=50 * seed or None, **options)
    score = result.scores[0]
    assert (score.misses, score.fetches) == reference(keys, times, 5, ttl, latency, 50 * seed)
    assert score.peak_occupancy == 5 and score.fetches > score.misses
    assert any("not yet been requested" in warning for warning in result.warnings)


@pytest.mark.parametrize("options", [{}, {"latency": "2s"}])
def test_a_hook_gets_the_seed_and_the_attributes_of_its_own_item(options):
    seen = []

    class Watcher(ReadAhead):
        attributes = ("owner",)
        prefetch = ReadAhead.prefetch if options else CustomPolicy.prefetch

        def __init__(self, capacity):
            super().__init__(capacity)
            assert self.seed == 7

        def on_insert(self, request):
            super().on_insert(request)
            key, _, _ = request
            seen.append((request.attributes == {"owner": f"o{key}"}, request.is_prefetch))

    keys = [0, 1, 2, 3, 4, 5] * 4
    log = pl.DataFrame({"time": range(24), "key": keys, "owner": [f"o{key}" for key in keys]})
    replay(log, 2, [Watcher], seed=7, **options)
    assert set(seen) == {(True, False), (True, bool(options))}
    with pytest.raises(CachebenchError, match="needs the column owner"):
        replay(log.drop("owner"), 2, [Watcher])


@pytest.mark.parametrize(
    ("wanted", "options", "message"),
    [
        ("12", {}, "Return a list of keys"),
        ([1], {}, "Keys are text"),
        ([], {"second_tier": 2}, "--second-tier"),
    ],
)
def test_a_mistake_gets_its_remedy(wanted, options, message):
    mine = type("Mine", (ReadAhead,), {"prefetch": lambda self, request: wanted})
    with pytest.raises(CachebenchError, match=message):
        replay(make_trace([1, 2, 1]), 2, [mine], **options)


def test_the_next_lower_member_of_a_bit_tree():
    members, (words, levels) = [0, 63, 64, 4095, 4097, 9000], bits.make_bit_tree(9999)
    for member in members:
        bits.add(words, levels, member)
    for number in (*members, 1, 65, 4096, 9999):
        lower = max((member for member in members if member < number), default=-1)
        assert bits.highest_below(words, levels, number) == lower


def visits(interleaved):
    """Clients that each ask for a page and then its three images, a second apart."""
    pages = np.random.default_rng(0).integers(0, 200, (8000 // 4 // interleaved, interleaved))
    rows = [
        (float(4 * turn + part), f"{page}-{'pabc'[part]}", f"c{client}")
        for turn, row in enumerate(pages.tolist())
        for part in range(4)
        for client, page in enumerate(row)
    ]
    return pl.DataFrame(rows, ["time", "key", "client"], orient="row")


def miss_ratios(log, capacity, **options):
    scores = replay(log, capacity, "linked,learned", warmup="50%", **options).scores
    return [score.miss_ratio for score in scores]


def test_linked_follows_each_clients_requests():
    log = visits(interleaved=8)
    assert miss_ratios(log, 100)[0] < 0.3 < 0.8 < miss_ratios(log.drop("client"), 100)[0]


def test_linked_gains_only_what_can_arrive_in_time():
    log = visits(interleaved=1)
    scores = [replay(log, 40, "linked", warmup="50%", latency=f"{s}s").scores[0] for s in (1, 2, 9)]
    assert [score.miss_ratio for score in scores] == pytest.approx([0.25, 0.5, 0.95], abs=0.04)
    assert scores[2].fetches < 1.01 * scores[2].misses


def test_linked_reads_ahead_in_an_order_that_it_has_not_seen():
    blocks = np.random.default_rng(0).permutation(2000).tolist() + list(range(2000))
    linked, learned = miss_ratios(make_trace([f"sda:{8 * block}" for block in blocks]), 20)
    assert linked < 0.05 < 0.9 < learned


def test_linked_uses_only_the_past_and_at_a_prohibitive_price_is_learned():
    trace = read_trace(visits(interleaved=1))
    whole, head, dear, learned = (
        make_policy(name).replay(Run(part, 30)).hits.tolist()
        for name, part in zip(
            ("linked", "linked", "linked:price=1", "learned"),
            (trace, trace.head(1500), trace, trace),
            strict=True,
        )
    )
    assert whole[:1500] == head != learned[:1500]
    assert dear == learned


@pytest.mark.parametrize(
    ("name", "capacity", "most_misses", "most_fetches"),
    [("multi2", 56, 0.265, 2.64), ("cloudphysics", 489, 0.340, 2.04), ("nasa", 11, 0.57, 1.95)],
)
def test_linked_on_public_traces(name, capacity, most_misses, most_fetches):
    file, options = REAL_TRACES[name]
    result = replay(shared(f"traces/{file}"), capacity, "linked", warmup="50%", **options)
    score = result.scores[0]
    assert score.miss_ratio < most_misses and score.fetches < most_fetches * score.requests
