from dataclasses import replace

import numpy as np
import pytest

from cachebench import CachebenchError, replay, tune, write_trace
from cachebench.policies.registry import make_policy
from cachebench.servers.config import load_server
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
    for choice in tune(SITE, NGINX, "4MiB").results:
        assert choice.score.rule.valid == "30s"
    for choice in tune(SITE, f"{NGINX}:use-stale=error", "4MiB").results:
        assert choice.score.rule.inactive == "2s"
    varnish = "varnish:default-ttl=5s"
    assert not tune(SITE, varnish, "4MiB").worth_changing
    assert tune(SITE, varnish, "4MiB", max_age="1min").same_memory.score.rule.default_ttl == "50s"
    assert tune(SITE, NGINX, "4MiB", max_age="2min").same_memory.score.rule.valid == "2m"


def test_a_gain_that_the_end_of_the_log_does_not_confirm_is_not_advised():
    keys = [*np.random.default_rng(0).zipf(1.15, 6000) % 4000, *range(5000, 8000)]
    tuning = tune(traffic(keys=keys), NGINX, "4MiB")
    assert not tuning.worth_changing
    assert "Nothing is worth changing" in repr(tuning)


def test_the_least_memory_for_a_target_is_the_least_and_a_tenth():
    least = tune(SITE, "varnish", "100KiB", target_miss="35%").least_memory.score
    less = replay(SITE, f"{int(least.capacity.amount * 0.93 / 1.1)}B", least.policy).scores[0]
    assert least.miss_ratio <= 0.35 < less.miss_ratio


def test_a_target_that_no_memory_reaches_is_called_so():
    tuning = tune(SITE, "varnish", "100KiB", target_miss="1%")
    assert tuning.least_memory is None
    assert "out of reach" in repr(tuning)


def test_redis_is_never_told_to_refuse_writes_and_is_warned_of_losing_keys():
    tuning = tune(SITE, "redis", "1200KiB")
    assert tuning.same_memory.score.misses_by_cause["not_admitted"] == 0
    assert any("evicts keys without a TTL" in warning for warning in tuning.warnings)


def test_memcached_gains_nothing_by_pages_beyond_its_limit():
    tuning = tune(SITE, "memcached:growth-factor=2", "2MiB")
    assert tuning.same_memory.footprint <= tuning.current.footprint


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
    assert make_policy(current["policy"]) == load_server(conf).server
    assert best["miss_ratio"] <= least["miss_ratio"] <= current["miss_ratio"]
    assert best["config"].startswith("fastcgi_cache_path /srv/c levels=1:2 keys_zone=php:")
    assert "fastcgi_cache_valid 30s;" in best["config"]
    assert len((tmp_path / "o.csv").read_text().splitlines()) > 3


@pytest.mark.parametrize(
    ("trace", "arguments", "message"),
    [
        (SITE, {"policy": "varnish"}, "as it is today"),
        (SITE, {"policy": "lru,arc"}, "tune takes one policy"),
        (SITE, {"policy": "varnish", "capacity": "10%"}, "in bytes"),
        (SITE, {"policy": "nginx", "capacity": "1MiB"}, "how long nginx keeps"),
        (SITE, {"policy": "redis", "capacity": "2MiB", "max_age": "1h"}, "the application sets"),
        (SITE, {"policy": "varnish", "capacity": "2MiB", "max_age": "soon"}, "--max-age soon"),
        (SITE.head(50), {"policy": "varnish", "capacity": "1MiB"}, "too few"),
        (replace(SITE, size=None), {"policy": "varnish", "capacity": "1MiB"}, "--size-col"),
    ],
)
def test_what_cannot_be_tuned_is_refused(trace, arguments, message):
    with pytest.raises(CachebenchError, match=message):
        tune(trace, **arguments)
