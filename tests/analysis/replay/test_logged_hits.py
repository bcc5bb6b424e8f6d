import re
from dataclasses import replace

import numpy as np
import pytest

from cachebench import replay
from cachebench.analysis.replay.checking import check_against_log
from cachebench.trace.events import Status
from tests.servers.logs import NAN, WRITE, log_of, reads, with_status_of

KEYS = np.random.default_rng(0).zipf(1.1, 30_000) % 2000
SITE = log_of(reads(*((now / 100, key) for now, key in enumerate(KEYS))))
LOGGED = with_status_of("varnish:default-ttl=20s", SITE, 200_000)


def check(trace, capacity, policy, **options):
    return check_against_log(replay(trace, capacity, policy, **options).scores)


def test_both_ratios_are_over_the_scored_requests():
    found = check(LOGGED, "100KB", "varnish", warmup=9000)
    assert found.comparison.logged == pytest.approx((LOGGED.details.status[9000:] == 1).mean())
    assert found.comparison.predicted == pytest.approx(1 - found.score.miss_ratio)


def test_the_true_settings_agree_and_are_picked_among_several():
    found = check(LOGGED, "50KB,200KB,1MB", "lru,varnish:default-ttl=20s")
    assert (found.score.capacity.amount, found.warnings) == (200_000, [])
    assert found.comparison.gap < 0.002


@pytest.mark.parametrize(
    ("capacity", "policy", "cause"),
    [
        ("40KB", "varnish:default-ttl=20s", "more memory"),
        ("200KB", "varnish:default-ttl=1s:default-grace=0s", "live longer"),
        ("10MB", "varnish:default-ttl=20s", "less memory"),
        ("10MB", "nginx:valid=30s:min-uses=9:inactive=9s", "turn away"),
    ],
)
def test_wrong_settings_are_noticed_and_the_cause_is_named(capacity, policy, cause):
    (warning,) = check(LOGGED, capacity, policy).warnings
    assert re.search(r"[-+]\d+\.\d points", warning)
    assert cause in warning


def test_expiry_that_the_settings_lack_is_named():
    logged = with_status_of("nginx:valid=5s", SITE, 2**30)
    assert "expire sooner" in check(logged, "1GiB", "nginx:valid=1h").warnings[0]


def test_the_suggested_warmup_mends_a_warm_start():
    status = with_status_of("varnish:default-ttl=1h", SITE, 2**20).details.status
    late = log_of(
        reads(*zip(SITE.time[15_000:], KEYS[15_000:], strict=True)), status=status[15_000:]
    )
    cold = check(late, "1MiB", "varnish:default-ttl=1h:start=cold")
    assert "already warm" in cold.comparison.likely_cause
    warmup = cold.summary()["suggested_warmup"]
    warmed = check(late, "1MiB", "varnish:default-ttl=1h:start=cold", warmup=warmup)
    assert warmed.comparison.gap < cold.comparison.gap / 3


def test_a_warm_start_needs_no_warmup():
    status = with_status_of("varnish:default-ttl=1h", SITE, 2**20).details.status
    late = log_of(
        reads(*zip(SITE.time[15_000:], KEYS[15_000:], strict=True)), status=status[15_000:]
    )
    found = check(late, "1MiB", "varnish:default-ttl=1h")
    assert found.comparison.gap < 0.001 < 0.05 < found.comparison.seeded
    assert found.warnings == []


def test_lines_that_passed_no_cache_are_part_of_neither_ratio():
    status = np.array([Status.MISS, Status.UNKNOWN, Status.HIT, Status.UNKNOWN])
    trace = log_of(reads(*enumerate("abab")), status=status)
    found = check(trace, 2, "lru").comparison
    assert (trace.logged_hit_ratio, found.logged, found.predicted) == (0.5, 0.5, 0.5)


def test_no_cause_is_given_where_the_differences_have_none_in_common():
    status = LOGGED.details.status.copy()
    hits = np.flatnonzero(status == Status.HIT)
    status[hits[::10]], status[hits[1::10]] = Status.MISS, Status.EXPIRED
    mixed = replace(LOGGED, details=replace(LOGGED.details, status=status))
    found = check(mixed, "200KB", "varnish:default-ttl=20s").comparison
    assert found.is_far
    assert found.likely_cause is None


@pytest.mark.parametrize(
    ("capacity", "policy", "flag"), [("9MiB", None, "-c"), (None, "nginx:min-uses=3", "-p")]
)
def test_other_settings_than_the_configurations_are_a_what_if(tmp_path, capacity, policy, flag):
    config = tmp_path / "nginx.conf"
    config.write_text(
        "proxy_cache_path /a keys_zone=a:1m max_size=1m; proxy_cache a; proxy_cache_valid 1m;"
    )
    logged = with_status_of("nginx:valid=1m", SITE, 2**20)
    found = check(logged, capacity, policy, config=config)
    assert found.comparison.is_far
    assert found.warnings == []
    assert f"a what-if of {found.comparison.change} for {flag}" in next(found.sentences())


def test_a_hit_on_a_key_that_was_written_first_is_no_warm_start():
    trace = log_of([(0, WRITE, "a", NAN), *reads((1, "a"))], status=np.array([Status.HIT]))
    assert check(trace, "8MiB", "memcached").comparison.warm_start is None


def test_without_a_status_there_is_nothing_to_check():
    assert check(SITE, "1MiB", "varnish") is None


@pytest.mark.parametrize(("start", "is_warm"), [(0, False), (3000, True)])
def test_without_a_status_a_warm_start_shows_in_the_keys_that_are_never_filled(start, is_warm):
    events, seen = [], set(KEYS[:start])
    for time, key in zip(SITE.time[start:], KEYS[start:], strict=True):
        events += [*reads((time, key)), *[(time, WRITE, key, NAN)] * (key not in seen)]
        seen.add(key)
    warnings = replay(log_of(events), "8MiB", "redis").warnings
    assert any("starts with a warm cache" in warning for warning in warnings) == is_warm


def test_a_bare_policys_distance_from_the_log_is_not_put_down_to_a_new_key():
    log = {"key": ["/a?x=1", "/a?x=2", "/a?x=1"], "cache_status": ["MISS", "MISS", "EXPIRED"]}
    said = next(replay(log, 5, "lru", drop_params="x").check.sentences())
    assert said == "Hit ratio: 0.0% in the log, 66.7% for lru, with --drop-params x."
