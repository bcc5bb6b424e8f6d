"""Redis's own commands, its layouts, and replays that start from a recording."""

import csv

import numpy as np
import pytest

from cachebench import read_trace, replay
from cachebench.io.readers.formats.key_value.redis_commands import HASH, LIST, SET, ZSET
from cachebench.policies.registry import make_policy
from cachebench.servers.rates import RATES, Population
from tests.helpers import shared
from tests.servers.logs import log_of, random_events, verdicts
from tests.servers.recordings import RATE, SECONDS, lru, maxmemory, monitor_log, recording, requests

DEBIAN, REDIS_8, VALKEY = "redis", "redis:version=8.8", "valkey"


def misses(trace, policy="redis", capacity="64mb", **options):
    return replay(trace, capacity, policy, **options).scores[0].misses


@pytest.mark.parametrize(
    ("commands", "is_there"),
    [
        (["0 SETEX a 10 v", "5 EXPIRE a 99 NX"], False),
        (["0 SET a v", "5 EXPIRE a 9 NX"], False),
        (["0 SET a v", "5 EXPIRE a 9 XX"], True),
        (["0 SETEX a 99 v", "5 EXPIRE a 9 GT"], True),
        (["0 SETEX a 10 v", "5 EXPIRE a 99 GT"], True),
        (["0 SETEX a 10 v", "5 EXPIRE a 99 LT"], False),
        (["0 SETEX a 10 v", "5 SET a w NX EX 99"], False),
        (["0 SET a v XX"], False),
        (["0 SETEX a 30 1", "25 INCR a"], False),
        (["0 SETEX a 30 v", "25 SET a w KEEPTTL"], False),
        (["0 SETEX a 30 v", "25 SET a w"], True),
        (["0 INCR a", "0 EXPIRE a 30", "40 INCR a"], True),
        (["0 LPOP a"], False),
    ],
)
def test_a_write_keeps_to_its_condition(tmp_path, commands, is_there):
    trace = monitor_log(tmp_path, "0 SET b value", *commands, "50 GET a")
    assert misses(trace) == (not is_there)


@pytest.mark.parametrize(
    ("policy", "use", "is_kept"),
    [
        ("lru", "GET a", True),
        ("lru", "TTL a", False),
        ("lrm", "GET a", False),
        ("lrm", "INCR a", True),
    ],
)
def test_what_counts_as_a_use(tmp_path, policy, use, is_kept):
    trace = monitor_log(tmp_path, "0 SET a 10", "3 SET b 10", f"6 {use}", "20 SET c 10", "40 GET a")
    assert misses(trace, f"redis:maxmemory-policy=allkeys-{policy}", 2) == (not is_kept)


def test_a_get_after_exists_is_sent_only_where_the_model_hits(tmp_path):
    commands = []
    for turn in range(120):
        key = f"page:{turn % 40}"
        commands += [f"{turn} EXISTS {key}", f"{turn}.001 {'GET' if turn >= 40 else 'SET'} {key}"]
        commands[-1] += " value" * (turn < 40)
    ample, tiny = replay(
        monitor_log(tmp_path, *commands), [40, 1], "redis:maxmemory-policy=allkeys-lru"
    ).scores
    assert [(each.requests, each.misses) for each in (ample, tiny)] == [(200, 40), (120, 120)]


@pytest.mark.parametrize("on_miss", [["SET {} value NX", "GET {}"], ["GET {}", "SET {} value"]])
def test_a_read_that_follows_a_miss_is_sent_only_where_the_model_misses(tmp_path, on_miss):
    def client(capacity):
        keys = [f"page:{key}" for key in requests(20) % 300]
        return list(zip(keys, lru(enumerate(keys), capacity), strict=True))

    commands = [
        f"{turn + step / 1000} {command.format(key)}"
        for turn, (key, hit) in enumerate(client(60))
        for step, command in enumerate(["GET {}", *on_miss * (not hit)])
    ]
    missed = sum(not hit for _, hit in client(300))
    (score,) = replay(monitor_log(tmp_path, *commands), "64mb", "redis").scores
    assert score.requests == 20 * RATE + missed
    assert score.misses == missed * (1 + on_miss[0].startswith("GET"))


def test_a_collection_is_as_large_as_its_distinct_members(tmp_path):
    commands = [f"0 SADD tags m{n % 3}" for n in range(9)] + ["0 HSET h name 12345 bio 123"] * 2
    commands += ["0 RPUSH feed abcd", "0 LTRIM feed 0 4"] * 9 + ["0 RPUSH q ab", "0 LPOP q"] * 9
    trace = make_policy("redis").prepare(monitor_log(tmp_path, *commands, "9 GET other"))
    shapes = trace.source.written.select("key", "count", "bytes").rows()
    assert sorted(shapes) == [("feed", 5, 20), ("h", 2, 15), ("q", 1, 2), ("tags", 3, 6)]


@pytest.mark.parametrize(
    ("server", "value", "usage"),
    [
        *((REDIS_8, *pair) for pair in [(7, 40), (31, 64), (32, 72), (61, 112), (253, 352)]),
        *((VALKEY, *pair) for pair in [(7, 32), (40, 80), (103, 128), (104, 144), (125, 192)]),
        *((DEBIAN, *pair) for pair in [(12, 72), (44, 104), (45, 120), (253, 376)]),
    ],
)
def test_a_string_takes_what_memory_usage_says(server, value, usage):
    layout = make_policy(server).layout
    assert layout.string_key(np.array([10]), np.array([value])) == usage + layout.unreported()


@pytest.mark.parametrize(
    ("shape", "measured"),
    [
        ((HASH, 3, 72, 20), (171, 144, 142)),
        ((HASH, 20, 2090, 100), (3560, 2868, 2683)),
        ((LIST, 10, 200, 20), (427, 304, 302)),
        ((SET, 10, 200, 20), (967, 301, 305)),
        ((SET, 200, 4000, 20), (16010, 7854, 7421)),
        ((ZSET, 10, 210, 20), (328, 307, 305)),
        ((ZSET, 200, 4490, 20), (26365, 16375, 15944)),
    ],
)
def test_a_collection_takes_about_what_used_memory_grows_by(shape, measured):
    layouts = (make_policy(server).layout for server in (DEBIAN, REDIS_8, VALKEY))
    rooms = [each.collection_key(*np.array([[10, *shape]]).T)[0] + 11 for each in layouts]
    assert rooms == pytest.approx(measured, rel=0.13)


@pytest.mark.parametrize("policy", ["redis", "memcached"])
@pytest.mark.parametrize("seed", range(3))
def test_reads_miss_until_a_fill_arrives(policy, seed):
    events, sizes = random_events(seed, [np.inf], 900, keys=600)
    arrives, expected = {}, []
    for time, operation, key, _ in events:
        if operation.name == "READ":
            expected.append(time >= arrives.setdefault(key, time + 3))
        elif operation.name == "WRITE":
            arrives[key] = time
        else:
            arrives.pop(key, None)
    found = verdicts(policy, log_of(events, sizes), 64 * 2**20, latency=3.0)
    assert [verdict == "hit" for verdict in found] == expected


@pytest.mark.parametrize("surveyed", [1.0, 0.25])
def test_a_recording_predicts_its_own_memory_and_more_and_less(tmp_path, surveyed):
    trace = read_trace(recording(tmp_path, 1500, surveyed=surveyed))
    for pages in (1500, 800, 4500):
        real = lru(enumerate(requests()), pages)[-SECONDS * RATE :].mean()
        (score,) = replay(trace, f"{maxmemory(pages)}B", "redis:maxmemory-samples=30").scores
        assert 1 - score.miss_ratio == pytest.approx(real, abs=0.02)
    assert replay(trace).check.comparison.gap < 0.01
    assert misses(trace, "redis:start=cold", None) > misses(trace, capacity=None) + 200


def test_keys_that_no_command_names_take_their_room(tmp_path):
    trace = read_trace(recording(tmp_path, 1500, "volatile-lru", jobs=2000))
    today, small = replay(trace, [f"{maxmemory(1500, 2000)}B", f"{maxmemory(1500)}B"]).scores
    assert today.logged_hits.gap < 0.01
    assert (today.statistics["refused_writes"], small.miss_ratio) == (0, 1)


def test_the_rates_of_a_sample_tell_how_many_keys_it_missed():
    rates = 900 * np.arange(1, 20_001) ** -0.8 / 3
    visits = np.random.default_rng(0).poisson(rates / (1 + rates / 12))
    unseen = Population.of(visits[visits > 0]).unseen(0)
    assert unseen @ RATES == pytest.approx(rates[visits == 0].sum(), rel=0.15)


def truth():
    with shared("production/key-value/truth.csv").open() as file:
        return {row["run"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "run",
    [
        *("absent-r70-lru-4mb", "exists-r70-lru-4mb", "hashes-r70-lru-3mb", "sliding-r70-lru-8mb"),
        "small-valkey91-lru-2500kb",
    ],
)
def test_a_warm_servers_log_is_predicted_to_two_points(run):
    row, log = truth()[run], shared(f"production/key-value/{run}.log.xz")
    policy, config = f"{row['server']}:version={row['version']}", log.with_name(f"{run}.conf")
    (score,) = replay(log, None, policy, config=config, warmup="50%").scores
    assert 1 - score.miss_ratio == pytest.approx(float(row["hit_ratio"]), abs=0.02)


def test_memcached_deletes_that_are_logged_as_gets_are_no_requests():
    trace = read_trace(shared("faults/mc-delete.log.xz"))
    (score,) = replay(trace, "64m", "memcached").scores
    assert (score.requests, 1 - score.miss_ratio) == pytest.approx((2379, 0.763), rel=0.01)


def test_redis_caps_hz_as_the_server_does():
    assert make_policy("redis:hz=1000").hz == 500
