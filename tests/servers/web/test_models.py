from dataclasses import replace

import numpy as np
import pytest

from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Run
from cachebench.trace.events import Status
from tests.servers import references
from tests.servers.logs import READ, log_of, random_events, reads, verdicts

MIB = 2**20


@pytest.mark.parametrize("seed", range(8))
def test_nginx_equals_its_twin(seed):
    events, sizes = random_events(seed, [0, 2, 7, 60], 12_000)
    min_uses, inactive, (zone, keys) = (
        1 + seed % 3,
        (4, 25)[seed % 2],
        [("16k", 63), ("1m", 8095)][seed // 4],
    )
    policy = f"nginx:inactive={inactive}:min-uses={min_uses}:keys-zone={zone}:manager-files=5"
    found = verdicts(policy, log_of(events, sizes), 40 * 4096)
    expected = references.nginx(events, sizes, 40 * 4096, keys, inactive, min_uses, 5)
    assert [verdict == "hit" for verdict in found] == expected


@pytest.mark.parametrize("seed", range(8))
def test_varnish_equals_its_twin(seed):
    events, sizes = random_events(seed, [0, 2, 7, 60], 12_000)
    grace, keep, nukes = (0, 4)[seed % 2], (0, 0, 5)[seed % 3], (50, 2)[seed // 4]
    policy = f"varnish:default-grace={grace}:default-keep={keep}:nuke-limit={nukes}"
    found = verdicts(policy, log_of(events, sizes), 100_000)
    expected = references.varnish(events, sizes, 100_000, grace, keep, nukes)
    assert [verdict == "hit" for verdict in found] == expected


@pytest.mark.parametrize(("zone", "keys"), [("128k", 959), ("384k", 3007)])
def test_a_keys_zone_holds_as_many_keys_as_the_real_one(zone, keys):
    assert make_policy(f"nginx:keys-zone={zone}").most_keys == keys


def test_nginx_counts_validity_in_whole_seconds():
    trace = log_of(reads((0.1, "a"), (5.9, "a"), (6.0, "a")))
    assert verdicts("nginx:valid=5s", trace, MIB) == ["first", "hit", "expired"]


def test_nginx_stores_on_the_request_that_reaches_min_uses():
    trace = log_of(reads((0, "a"), (1, "a"), (2, "a")))
    assert verdicts("nginx:valid=1m:min-uses=2", trace, MIB) == ["first", "not_admitted", "hit"]


@pytest.mark.parametrize(
    ("policy", "stored"),
    [
        ("nginx:valid=1m", {200, 206, 301, 302, 304}),
        ("nginx:valid=404 1m+200 1m", {200, 206, 304, 404}),
        ("nginx:valid=500 0+any 1m", {200, 206, 301, 302, 304, 404}),
        ("varnish", {200, 206, 301, 304, 404}),
    ],
)
def test_a_status_code_decides_what_is_stored(policy, stored):
    codes = [200, 206, 301, 302, 304, 404, 500]
    trace = log_of(reads(*enumerate(codes * 2)), response=np.array(codes * 2))
    again = verdicts(policy, trace, MIB)[len(codes) :]
    assert again == ["hit" if code in stored else "uncacheable" for code in codes]


def test_nginx_obeys_max_age_unless_it_ignores_the_header():
    trace = log_of(reads((0, "a"), (9, "a"), ttl=3))
    assert verdicts("nginx:valid=1m", trace, MIB)[1] == "expired"
    assert verdicts("nginx:valid=1m:ignore-headers=Cache-Control", trace, MIB)[1] == "hit"


def test_nginx_says_so_when_it_knows_no_lifetime():
    outcome = make_policy("nginx").replay(Run(log_of(reads((0, "a"), (9, "a"))), MIB, True))
    assert outcome.hits[1]
    assert "set valid=" in outcome.warnings[0]


def test_a_hit_in_grace_costs_a_fetch():
    trace = log_of(reads((0, "a"), (8, "a"), (9, "a")))
    outcome = make_policy("varnish:default-ttl=5").replay(Run(trace, MIB, True))
    assert (outcome.hits.tolist(), outcome.prefetches) == ([False, True, True], 1)


def test_a_pass_misses_and_leaves_the_object_alone():
    status = np.array([Status.MISS, Status.UNCACHEABLE, Status.HIT])
    trace = log_of(reads((0, "a"), (1, "a"), (2, "a")), status=status)
    assert verdicts("varnish", trace, MIB) == ["first", "uncacheable", "hit"]


def logged_by(policy, is_private):
    """A site's log from a server that never stores the URLs for which `is_private` holds."""
    random = np.random.default_rng(1)
    keys = [f"/{'a' if key % 10 else 'b'}/{key}" for key in random.zipf(1.1, 20_000) % 3000]
    events = [(now / 100, READ, key, 0 if is_private(key) else 30) for now, key in enumerate(keys)]
    trace = log_of(events)
    hits = np.array(verdicts(policy, trace, 4 * MIB)) == "hit"
    details = replace(trace.details, ttl=None, status=np.where(hits, Status.HIT, Status.MISS))
    return replace(trace, details=details), trace


@pytest.mark.parametrize("logger", ["nginx:min-uses=1", "nginx:min-uses=3:inactive=9s"])
@pytest.mark.parametrize(
    "is_private", [lambda key: key[1] == "b", lambda key: key[-1] == "7", lambda key: False]
)
def test_uncacheable_urls_are_found_whatever_settings_made_the_log(logger, is_private):
    logged, truth = logged_by(logger, is_private)
    found, expected = (
        verdicts("nginx:valid=30s", t, 8 * MIB).count("hit") for t in (logged, truth)
    )
    assert abs(found - expected) < 0.005 * logged.requests


@pytest.mark.parametrize("status", [Status.HIT, Status.MISS])
def test_from_a_cold_start_the_logged_status_decides_no_outcome(status):
    logged, _ = logged_by("nginx", lambda key: False)
    without = replace(logged, details=replace(logged.details, status=None))
    alike = replace(
        logged, details=replace(logged.details, status=np.full(logged.requests, status))
    )
    assert verdicts("varnish:start=cold", alike, MIB // 8) == verdicts("varnish", without, MIB // 8)
