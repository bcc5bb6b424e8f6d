import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cachebench import CachebenchError, read_trace, replay, tune, write_trace
from cachebench.analysis.tuning.load import parse_prices
from tests.analysis.tuning.sites import FORMAT, write_log
from tests.helpers import cli
from tests.servers.logs import log_of, reads, with_status_of

NGINX = "nginx:valid=30s:inactive=2s:min-uses=3:keys-zone=32k"


def traffic(seed=0, count=9000, keys=None):
    random = np.random.default_rng(seed)
    keys = random.zipf(1.15, count) % 4000 if keys is None else keys
    sizes = {key: int(random.integers(200, 3000)) for key in set(keys)}
    return log_of(reads(*((now / 60, key) for now, key in enumerate(keys))), sizes)


SITE = traffic()


@pytest.mark.parametrize(
    ("policy", "capacity"),
    [(NGINX, "4MiB"), ("redis:maxmemory-policy=allkeys-random", "1400KiB")],
)
def test_the_lines_to_paste_give_the_promised_hit_ratio(policy, capacity, tmp_path):
    tuning = tune(SITE, policy, capacity)
    assert tuning.same_memory.score.miss_ratio < tuning.current.score.miss_ratio - 0.03
    assert tuning.least_memory.score.miss_ratio <= tuning.current.score.miss_ratio
    assert tuning.least_memory.score.capacity.amount < tuning.current.score.capacity.amount
    for choice in tuning.results:
        (tmp_path / "server.conf").write_text(choice.config)
        (again,) = replay(SITE, config=tmp_path / "server.conf").scores
        assert (again.misses, again.capacity) == (choice.score.misses, choice.score.capacity)


def test_changes_that_pay_only_together_are_found():
    """Three hundred keys come round every 30 s, among keys that never return."""
    keys = [now % 1800 if now % 6 == 0 else -now for now in range(18_000)]
    found = tune(traffic(keys=keys), "nginx:valid=1h:inactive=5s", "1500KiB").same_memory.score
    assert found.rule.min_uses == 2
    assert found.miss_ratio < 0.9


def test_no_response_gets_staler_unless_asked():
    site = SITE.head(2000)
    for choice in tune(site, f"{NGINX}:use-stale=error", "4MiB").results:
        assert (choice.score.rule.valid, choice.score.rule.inactive) == ("30s", "2s")
    varnish = "varnish:default-ttl=2s:default-grace=1s"
    assert not tune(site, varnish, "4MiB").worth_changing
    assert tune(site, varnish, "4MiB", max_age="1min").same_memory.score.rule.default_ttl == "59s"


def test_a_gain_that_the_end_of_the_log_does_not_confirm_is_not_advised():
    keys = [*np.random.default_rng(0).zipf(1.15, 6000) % 4000, *range(5000, 8000)]
    tuning = tune(traffic(keys=keys), NGINX, "4MiB")
    assert not tuning.worth_changing
    assert "Nothing is worth changing" in repr(tuning)


def test_the_least_memory_for_a_target_is_the_least_and_a_tenth():
    least = tune(SITE, "varnish", "1MiB", target_miss="29%").least_memory.score
    less = replay(SITE, f"{int(least.capacity.amount * 0.93 / 1.1)}B", least.policy).scores[0]
    assert least.miss_ratio <= 0.29 < less.miss_ratio


def test_a_target_that_no_memory_reaches_is_called_so():
    tuning = tune(SITE, "varnish", "100KiB", target_miss="1%")
    assert tuning.least_memory is None
    assert "out of reach" in repr(tuning)


def test_a_warm_start_is_left_out_by_itself():
    whole = with_status_of("varnish", traffic(count=12_000), 2**20)
    events = reads(*zip(whole.time[3000:], whole.item[3000:], strict=True))
    late = log_of(events, dict(enumerate(whole.size)), status=whole.details.status[3000:])
    tuning = tune(late, "varnish", "1MiB")
    assert tuning.warmup is not None
    assert tuning.check.comparison.gap < 0.01


def test_a_model_that_the_log_contradicts_gives_no_advice_unless_unchecked():
    logged = with_status_of("varnish:default-ttl=1s:default-grace=0s", SITE, 2**20)
    checked = tune(logged, "varnish", "8MiB").to_dict()
    assert checked["results"] == checked["levers"] == []
    assert "--unchecked" in checked["warnings"][-1]
    assert tune(logged, "varnish", "8MiB", unchecked=True).results


def test_the_command_keeps_the_rest_of_the_users_own_line(tmp_path):
    write_trace(SITE, tmp_path / "log.csv")
    (conf := tmp_path / "nginx.conf").write_text(
        "fastcgi_cache_path /srv/c levels=1:2 keys_zone=php:32k max_size=4m inactive=2s;\n"
        "server { fastcgi_cache php; fastcgi_cache_valid 30s; fastcgi_cache_min_uses 3; }"
    )
    output = cli("tune", tmp_path / "log.csv", "--config", conf, "--json", "-o", tmp_path / "o.csv")
    current, (best, least) = output.json["current"], output.json["results"]
    assert best["miss_ratio"] <= least["miss_ratio"] <= current["miss_ratio"]
    assert best["config"].startswith("fastcgi_cache_path /srv/c levels=1:2 keys_zone=php:")
    assert "fastcgi_cache_valid 30s;" in best["config"]
    assert len((tmp_path / "o.csv").read_text().splitlines()) > 3


def test_a_plain_cache_gets_every_lever_and_flags_that_give_its_figures(tmp_path):
    log = write_log(tmp_path / "access.log")
    tuning = tune(log, capacity="400KiB", ttl="3s", nodes=2, route="round-robin", log_format=FORMAT)
    kinds = {lever.kind: lever for lever in reversed(tuning.levers)}
    assert set(kinds) >= {"key", "lifetime", "stale", "memory", "routing", "shield"}
    assert {lever.kind for lever in tuning.levers if lever.is_advised} <= {"key", "settings"}
    for change in (tuning.same_memory, *kinds.values()):
        if change not in (kinds["routing"], kinds["shield"]):
            flags = shlex.split(change.config)
            (again,) = cli("replay", log, "--log-format", FORMAT, *flags, "--json").json["results"]
            assert again["misses"] == change.score.misses, flags
    routed = replay(log, "400KiB", "lru", ttl="3s", nodes=2, route="hash", log_format=FORMAT)
    assert kinds["routing"].score.misses == routed.scores[0].misses


def test_the_load_is_in_the_origins_own_units():
    """Each of 1,000 seconds has one new key of 1 MB, and one request for the first."""
    keys = [key for second in range(1001) for key in (second, 0)]
    log = log_of(
        reads(*((at // 2, key) for at, key in enumerate(keys))), dict.fromkeys(keys, 10**6)
    )
    load = tune(log, "lru", "1GB", price="$0.10/GB,2/1M", latency="80ms").current.load
    assert load.fetch_rate == pytest.approx(1, rel=0.01)
    assert load.bytes_per_day == pytest.approx(86_400e6, rel=0.01)
    assert load.mean_wait == pytest.approx(0.04, rel=0.01)
    assert load.cost_per_month == pytest.approx(30 * (8.64 + 2 * 0.0864), rel=0.01)
    assert parse_prices("0.4/M").per_fetch == pytest.approx(0.4e-6)


def test_the_least_memory_for_prompts_counts_a_block_only_after_those_before_it():
    random = np.random.default_rng(0)
    prompts = [[f"{doc}.{n}" for n in range(6)] for doc in random.zipf(1.3, 500) % 200]
    trace = read_trace(pl.DataFrame({"timestamp": range(500), "hash_ids": prompts}))
    blocks = {"prefix": True, "block_tokens": 16, "token_bytes": "1KiB"}
    least = tune(trace, "lru", "1MiB", target_miss="35%", **blocks).least_memory.score
    enough, less = (
        replay(trace, f"{round(share * least.capacity.amount)}B", least.policy, **blocks).scores[0]
        for share in (1, 0.8)
    )
    assert least.miss_ratio == enough.miss_ratio <= 0.35 < less.miss_ratio


@pytest.mark.parametrize(
    ("trace", "arguments", "message"),
    [
        (SITE, {"policy": "varnish"}, "as it is today"),
        (SITE, {"policy": "lru,arc"}, "tune takes one policy"),
        (SITE, {"policy": "varnish", "capacity": "10%"}, "in bytes"),
        (SITE, {"policy": "nginx", "capacity": "1MiB"}, "how long nginx keeps"),
        (SITE, {"policy": "redis", "capacity": "2MiB", "max_age": "1h"}, "the application sets"),
        (SITE, {"policy": "varnish", "capacity": "2MiB", "max_age": "soon"}, "--max-age soon"),
        (SITE, {"price": "cheap"}, "--price cheap"),
        (SITE, {"nodes": "2,4"}, "as it is today"),
        (SITE, {"drop_params": 'a";b'}, "writes this name into a configuration"),
        (SITE.head(50), {"policy": "varnish", "capacity": "1MiB"}, "too few"),
        (replace(SITE, size=None), {"policy": "varnish", "capacity": "1MiB"}, "--size-col"),
    ],
)
def test_what_cannot_be_tuned_is_refused(trace, arguments, message):
    with pytest.raises(CachebenchError, match=message):
        tune(trace, **arguments)
