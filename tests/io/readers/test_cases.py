"""Small logs that each stand for one way to misread, with the right values in expected.csv."""

import csv
from pathlib import Path

import pytest

from tests.helpers import cli, shared

CASES = Path(__file__).with_name("cases")
with (CASES / "expected.csv").open() as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file)}


def assert_right(result, row):
    found = result["trace"] | {"bytes": result["statistics"]["bytes"]}
    counts = [n for n in ("requests", "items", "bytes", "reads", "writes", "deletes") if row[n]]
    assert {name: found[name] for name in counts} == {name: int(row[name]) for name in counts}
    if row["duration"]:
        assert found["duration"] == pytest.approx(float(row["duration"]), abs=1e-3)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_right_values(name):
    row = EXPECTED[name]
    done = cli("inspect", CASES / name, *row["flags"].split(), "--json")
    if row["outcome"] == "refuse-or-right" and done.status == 2:
        remedy = {"row-id.csv": "--key-col: product", "mostly-damaged.log": "--lenient"}[name]
        assert remedy in " ".join(done.err.split())
        return
    assert_right(done.json, row)
    if not name.startswith("redis"):
        assert bool(done.json["warnings"]) == (row["outcome"] == "warn")


def test_the_whole_lines_of_a_damaged_log_are_its_requests():
    done = cli("inspect", CASES / "mostly-damaged.log", "--lenient", "--json")
    assert_right(done.json, EXPECTED["mostly-damaged.log"])


@pytest.mark.parametrize("run", ["nginx", "varnish", "redis", "memcached"])
def test_real_servers_logs_give_their_own_counts(run):
    with shared("servers/truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["server"] == run]
    assert len(rows) == 2
    for row in rows:
        log = shared(f"servers/{row['log']}")
        detected = cli("inspect", log, "--json").json
        trace = detected["trace"]
        assert (trace["requests"], trace["reads"]) == (int(row["reads"]),) * 2
        true_ratio = int(row["hits"]) / int(row["reads"])
        assert trace["logged_hit_ratio"] == (None if run == "redis" else true_ratio)
        assert detected["warnings"] == []
        if row["log_format"]:
            given = cli("inspect", log, "--log-format", row["log_format"], "--json").json
            assert given["trace"] == trace | {"format": "log-format"}
            assert given["statistics"] == detected["statistics"]
