"""The models against real servers: their recorded runs, and a short one here and now."""

import csv
import os
from functools import cache

import pytest

from cachebench import read_trace, replay
from tests.helpers import shared
from validation.servers.processes import missing_programs
from validation.servers.recorded import BRIEF
from validation.servers.scenarios import SHORT

RUNS = [f"{server}-a{n}" for server in ("nginx", "varnish", "redis", "memcached") for n in (1, 2)]


@cache
def truth():
    with shared("servers/truth.csv").open() as file:
        return {row["run"]: row for row in csv.DictReader(file)}


@cache
def log_of(run):
    row = truth()[run]
    return read_trace(shared(f"servers/{row['log']}"), log_format=row["log_format"] or None)


@pytest.mark.parametrize("logged", ["1", "2"])
@pytest.mark.parametrize("run", RUNS)
def test_a_recorded_run_is_predicted_from_its_own_log_and_its_partners(run, logged):
    row = truth()[run]
    policy = f"{row['server']}:{row['settings']}"
    (score,) = replay(log_of(run[:-1] + logged), row["capacity"], policy).scores
    limit = 0.015 if row["server"] == "memcached" or "lfu" in policy else 0.01
    assert score.requests == int(row["reads"])
    assert 1 - score.miss_ratio == pytest.approx(float(row["hit_ratio"]), abs=limit)
    assert sum(score.misses_by_cause.values()) == score.misses


@pytest.mark.parametrize("scenario", [*SHORT, BRIEF], ids=lambda scenario: scenario.server)
def test_a_running_server_is_predicted(scenario):
    if missing := missing_programs(scenario.server):
        give_up = pytest.fail if os.environ.get("CACHEBENCH_REQUIRE_SERVERS") else pytest.skip
        give_up(
            f"needs {' and '.join(missing)}: apt-get install nginx varnish redis-server memcached"
        )
    (measured,) = scenario.measure()
    assert 0.2 < measured.real < 0.8
    assert abs(measured.error) <= measured.limit
