"""Warm, concurrent runs of real servers, and logs on which a replay once went wrong."""

import csv
import shlex

import pytest

from cachebench import replay
from tests.helpers import ROOT, shared

PARTNERS = {
    "gzip-b": "gzip-a",
    "headers-obey": "headers-ignore",
    "key-default": "key-custom",
    "micro-lock": "micro-stale",
    "micro-stale": "micro-plain",
    "range-slice": "range-whole",
    "site-b": "site-a",
    "varnish-clean": "varnish-builtin",
    "fleet-shield": "fleet-hash",
}
NAMES = {"-c": "capacities", "-p": "policies"}
SAMPLE = ROOT / "traces" / "access.log.gz"


def recorded(run):
    with shared("production/web/truth.csv").open() as file:
        return next(row for row in csv.DictReader(file) if row["run"] == run)


def replayed(run, logged, **options):
    words = shlex.split(recorded(run)["flags"])
    for flag, value in zip(words[::2], words[1::2], strict=True):
        options[NAMES.get(flag, flag[2:].replace("-", "_"))] = value
    options["config"] = shared(f"production/web/{options['config']}")
    logs = [shared(f"production/web/{name}") for name in recorded(logged)["logs"].split()]
    return replay(logs, **options)


@pytest.mark.parametrize("run", PARTNERS)
def test_a_run_is_predicted_from_its_own_log_and_its_partners(run):
    truth = recorded(run)
    for logged, limit in ((run, 0.015), (PARTNERS[run], 0.025)):
        (score,) = replayed(run, logged, warmup="50%").scores
        assert score.logged_hits.predicted == pytest.approx(float(truth["hit_ratio"]), abs=limit)
        assert score.fetches == pytest.approx(int(truth["fetches"]), rel=0.1)
        assert sum(score.misses_by_cause.values()) == score.misses


def test_each_zone_is_a_group_and_needs_no_warmup():
    result = replayed("site-a", "site-a")
    (score,) = result.scores
    assert {group.name for group in score.groups} == {"pages", "media", "api"}
    assert sum(group.misses for group in score.groups) == score.misses
    for group in score.groups:
        assert 1 - group.miss_ratio == pytest.approx(group.logged_hit_ratio, abs=0.015)
    assert result.warnings == ()


def test_a_cookie_that_is_not_logged_is_given_as_the_cause():
    assert (
        "$cookie_session" in replayed("blind-cookie", "blind-cookie").check.comparison.likely_cause
    )


@pytest.mark.parametrize(
    ("name", "real"),
    [("key", 0.968), ("ignore", 0.641), ("static", 0.828), ("bypass", 0.668), ("ncsc", 0)],
)
def test_a_small_configuration_gives_the_real_hit_ratio(name, real):
    (score,) = replay(shared(f"faults/{name}.log.xz"), config=shared(f"faults/{name}.conf")).scores
    assert 1 - score.miss_ratio == pytest.approx(real, abs=0.003)
    assert score.peak_occupancy < 2**20


def test_stale_while_revalidate_sets_the_grace():
    (score,) = replay(shared("faults/swr.log.xz"), "64m", "varnish").scores
    assert 1 - score.miss_ratio == pytest.approx(0.695, abs=0.003)


@pytest.mark.parametrize(
    ("name", "stores"), [("no-buffering", False), ("non-idempotent", True), ("static-root", True)]
)
def test_nginx_stores_unless_buffering_is_off(name, stores):
    (score,) = replay(SAMPLE, config=shared(f"faults/{name}.conf"), limit=2000).scores
    assert (score.miss_ratio < 1) == stores
