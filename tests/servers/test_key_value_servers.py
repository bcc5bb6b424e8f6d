from math import floor, inf

import numpy as np
import pytest

from cachebench.policies.registry import make_policy
from cachebench.servers.redis import MAXMEMORY_POLICIES, Redis
from cachebench.simulator.policy import Run
from cachebench.trace.events import Status
from tests.servers import references
from tests.servers.logs import (
    DELETE,
    EXPIRE,
    NAN,
    READ,
    WRITE,
    log_of,
    random_events,
    reads,
    verdicts,
)

MIB = 2**20
each_server = pytest.mark.parametrize("policy", ["redis", "memcached"])


def hits(*arguments, **options):
    return [verdict == "hit" for verdict in verdicts(*arguments, **options)]


@pytest.mark.parametrize("seed", range(4))
def test_with_room_for_all_they_equal_a_dictionary(seed):
    events, sizes = random_events(seed, [2, 7, 60, inf], 9000)
    trace, start = log_of(events, sizes), events[0][0] - 0.5
    exact = references.unlimited(events, lambda stored, now, ttl: now <= stored + ttl)
    coarse = references.unlimited(
        events, lambda stored, now, ttl: floor(now - start) < floor(stored - start) + ttl
    )
    assert hits("redis", trace, 64 * MIB) == exact
    assert hits("memcached", trace, 64 * MIB) == coarse


@pytest.mark.parametrize("seed", range(4))
def test_a_memcached_class_equals_its_twin(seed):
    events, sizes = random_events(seed, [inf], 100)
    trace = log_of(events, dict.fromkeys(sizes, 40_000))
    expected = references.memcached_class(events, chunks=2 * (MIB // 49152))
    assert hits("memcached:growth-factor=2", trace, 2 * MIB) == expected


@pytest.mark.parametrize("name", MAXMEMORY_POLICIES)
def test_redis_stays_within_maxmemory_and_hits_only_what_an_unlimited_cache_could(name):
    events, sizes = random_events(5, [7, 60, inf], 2000)
    policy = make_policy(f"redis:maxmemory-policy={name}:overhead=0")
    outcome = policy.replay(Run(log_of(events, sizes), 50_000, True))
    possible = np.array(references.unlimited(events, lambda *_: True))
    assert 45_000 < outcome.peak_occupancy <= 50_000 + 32 + 8 * 256
    assert 0.3 * possible.sum() < outcome.hits.sum() < possible.sum()
    assert not (outcome.hits & ~possible).any()


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("allkeys-lru", "often"),
        ("allkeys-lfu", "rare"),
        ("volatile-lru", "rare"),
        ("volatile-ttl", "brief"),
        ("noeviction", "new"),
    ],
)
def test_each_maxmemory_policy_picks_its_own_victim(name, lost):
    history = [*reads(*((0, "often"),) * 9, ttl=inf), *reads((2, "rare"), ttl=900)]
    history += [*reads((4, "brief"), (4, "brief"), ttl=99), *reads((6, "new"), ttl=900)]
    policy = f"redis:maxmemory-policy={name}:maxmemory-samples=10"
    kept = {
        key: hits(policy, log_of([*history, *reads((8, key))]), 3, in_bytes=False)[-1]
        for key in ("often", "rare", "brief", "new")
    }
    assert [key for key in kept if not kept[key]] == [lost]


@pytest.mark.parametrize(
    ("name", "value", "allocated"),
    [(10, 12, 32 + 16 + 32), (10, 44, 32 + 16 + 64), (20, 45, 32 + 32 + 16 + 64), (5, 1000, 1080)],
)
def test_a_redis_key_takes_what_jemalloc_gives(name, value, allocated):
    assert Redis().layout.string_key(np.array([name]), np.array([value])).tolist() == [allocated]


def test_redis_says_so_when_it_has_no_room_at_all():
    outcome = make_policy("redis").replay(Run(log_of(reads((0, "a"), (1, "a"))), 500_000, True))
    assert not outcome.hits.any()
    assert "stores nothing" in outcome.warnings[0]


def test_memcached_has_the_real_chunk_sizes():
    sizes = make_policy("memcached").chunk_sizes().tolist()
    assert (sizes[:5], sizes[-2:], len(sizes)) == ([96, 120, 152, 192, 240], [394840, 524288], 39)


def test_memcached_refuses_an_item_above_its_largest():
    trace = log_of(reads((0, "a"), (1, "a")), {"a": MIB})
    assert verdicts("memcached", trace, 64 * MIB)[1] == "not_admitted"
    assert verdicts("memcached:max-item-size=2m", trace, 64 * MIB)[1] == "hit"


def test_memcached_moves_pages_to_the_size_that_needs_them():
    before = [(now / 100, f"old{now}") for now in range(200)]
    after = [(2 + now / 50, f"new{now % 100}") for now in range(6000)]
    sizes = {key: 90_000 for _, key in before} | {key: 40_000 for _, key in after}
    trace = log_of(reads(*before, *after), sizes)
    assert all(hits("memcached", trace, 12 * MIB)[-100:])
    assert not any(hits("memcached:slab-automove=0", trace, 12 * MIB)[-100:])


@each_server
def test_a_fill_gives_its_ttl_and_renews_nothing_where_the_model_hits(policy):
    events = [(0, READ, "a", NAN), (0, WRITE, "a", 10), (6, READ, "a", NAN), (6, WRITE, "a", 10)]
    trace = log_of([*events, (13, READ, "a", NAN), (15, READ, "a", NAN), (30, READ, "a", NAN)])
    assert verdicts(policy, trace, 64 * MIB) == ["first", "hit", "expired", "hit", "expired"]


@each_server
@pytest.mark.parametrize(("status", "last"), [(Status.MISS, "expired"), (Status.HIT, "hit")])
def test_among_other_clients_a_write_is_a_fill_only_after_a_logged_miss(policy, status, last):
    events = [*reads((0, "a"), (6, "a"), (6.1, "b"), ttl=10), (6.2, WRITE, "a", 10)]
    logged = np.array([Status.MISS, status, Status.MISS, Status.MISS])
    trace = log_of([*events, *reads((13, "a"))], status=logged)
    assert verdicts(policy, trace, 64 * MIB)[-1] == last


@each_server
def test_writes_deletes_and_new_ttls_are_replayed(policy):
    events = [(0, WRITE, "a", inf), *reads((1, "a"), (1.1, "b")), (2, EXPIRE, "a", 3)]
    events += [(3, DELETE, "b", NAN), *reads((9, "a"), (9.1, "b"))]
    trace = log_of(events)
    assert verdicts(policy, trace, 64 * MIB) == ["hit", "first", "expired", "invalidated"]
    ignored = verdicts(policy, trace, 64 * MIB, writes="ignore")
    assert ignored == verdicts("lru", trace, 64 * MIB, writes="ignore")
    assert ignored == ["first", "first", "expired", "hit"]
    assert verdicts(policy, trace, 64 * MIB, writes="invalidate")[0] == "first"
    assert verdicts(policy, trace, 64 * MIB, ttl=inf)[2] == "hit"
