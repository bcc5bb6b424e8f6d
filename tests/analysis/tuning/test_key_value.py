import pytest

from cachebench import CachebenchError, replay, sweep, tune
from tests.helpers import shared
from tests.servers.recordings import OVERHEAD, ROOM, maxmemory, monitor_log, recording, requests


def policies(tuning):
    return {each.score.rule.maxmemory_policy.partition("-")[0] for each in tuning.results}


def test_the_least_memory_leaves_room_for_a_backlog_that_no_command_names(tmp_path):
    tuning = tune(recording(tmp_path, 3000, "volatile-lru", jobs=2000), target_miss="95%")
    least = tuning.least_memory.score
    assert 1.2 * (OVERHEAD + 2000 * ROOM) < least.capacity.amount < maxmemory(3000, 2000)
    assert (least.statistics["refused_writes"], policies(tuning)) == (0, {"volatile"})
    assert any("cannot be evicted" in warning for warning in tuning.warnings)
    assert not any(lever.is_advised for lever in tuning.levers if "allkeys" in lever.title)


@pytest.mark.parametrize(
    ("policy", "said"), [("allkeys-lru", "may evict them"), ("noeviction", "refuses writes sooner")]
)
def test_a_roomy_server_is_not_shrunk_into_losing_keys(tmp_path, policy, said):
    tuning = tune(recording(tmp_path, 30_000, policy, jobs=100), target_miss="60%")
    assert {each.config for each in tuning.results} == {tuning.current.config}
    assert any(said in warning for warning in tuning.warnings)


def test_a_server_that_refuses_writes_gets_no_advice(tmp_path):
    tuning = tune(recording(tmp_path, 1000, errorstat_OOM=7))
    assert (list(tuning.results), "refused 7 writes" in tuning.withheld[0]) == ([], True)


def test_a_bare_log_gives_less_memory_only_unchecked(tmp_path):
    commands, seen = [], set()
    for now, key in enumerate(requests(10)):
        commands += [f"{now} GET k:{key}", *[f"{now} SET k:{key} value"] * (key not in seen)]
        seen.add(key)
    log, config = monitor_log(tmp_path, *commands), tmp_path / "redis.conf"
    config.write_text("maxmemory 1gb\nport 1\nMaxMemory 64mb\nmaxmemory-policy allkeys-lru\n")
    tuning = tune(log, config=config)
    assert tuning.least_memory is None
    assert any("cachebench record" in warning for warning in tuning.warnings)
    least = tune(log, config=config, unchecked=True).least_memory
    assert f"-MaxMemory 64mb\n+{least.config.splitlines()[0]}\n" in least.patch.text


def test_memcached_is_given_the_memory_that_it_needs_to_start(tmp_path):
    commands = [f"{now} GET k:{now % 9}" for now in range(400)]
    tuning = tune(
        monitor_log(tmp_path, "0 SET k:0 value", *commands), "memcached:max-item-size=4m", "64m"
    )
    assert tuning.least_memory.config.split("\n")[0] in ("-m 8", "-m 9")


@pytest.mark.parametrize("what_if", [{"nodes": 2}, {"rewrite": "1$=>"}])
def test_a_recorded_server_does_not_lose_its_keys_to_a_what_if(tmp_path, what_if):
    file = recording(tmp_path, 300)
    with pytest.raises(CachebenchError, match="-p redis:start=cold"):
        replay(file, **what_if)
    assert replay(file, None, "redis:start=cold", **what_if).scores


def test_shards_that_are_taken_for_one_server_get_no_advice():
    logs = [shared(f"production/key-value/shards6-r70-lru-2mb.{n}.log.xz") for n in (0, 1)]
    tuning = tune(logs, "redis:maxmemory-policy=allkeys-lru", "2mb")
    assert not tuning.results
    assert "--route file" in tuning.withheld[0]


def test_a_sweep_gives_a_server_the_recordings_settings(tmp_path):
    file, size = recording(tmp_path, 300), f"{maxmemory(300)}B"
    (score,) = replay(file, size, "redis").scores
    assert sweep([file], size, "redis", jobs=1).to_polars()["misses"].to_list() == [score.misses]
