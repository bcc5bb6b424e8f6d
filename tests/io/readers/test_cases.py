"""Small logs that each stand for one way to misread, with the right values in expected.csv."""

import csv
import shlex
from pathlib import Path

import pytest

from tests.helpers import cli, shared

CASES = Path(__file__).with_name("cases")
with (CASES / "expected.csv").open() as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file)}
REMEDIES = {
    "row-id.csv": "--key-col: product",
    "mostly-damaged.log": "--lenient",
    "two-key-lists.jsonl": "each hold a list",
}
NOTES = {
    **{name: "--ttl" for name in EXPECTED if name.endswith(("-queries.log", "-replies.log"))},
    "key-hash-and-path.csv": "keyHash, not path",
    "local-block-hashes.jsonl": "--prefix",
}


def assert_right(result, row):
    found = result["trace"] | {"bytes": result["statistics"]["bytes"]}
    counts = [n for n in ("requests", "items", "bytes", "reads", "writes", "deletes") if row[n]]
    assert {name: found[name] for name in counts} == {name: int(row[name]) for name in counts}
    if row["duration"]:
        assert found["duration"] == pytest.approx(float(row["duration"]), abs=1e-3)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_right_values(name):
    row = EXPECTED[name]
    done = cli("inspect", CASES / name, *shlex.split(row["flags"]), "--json")
    if row["outcome"] == "refuse-or-right" and done.status == 2:
        assert REMEDIES[name] in " ".join(done.err.split())
        return
    assert_right(done.json, row)
    warnings = done.json["warnings"]
    if name in NOTES:
        assert [NOTES[name] in warning for warning in warnings] == [True]
    elif not name.startswith("redis") or row["outcome"] == "warn":
        assert bool(warnings) == (row["outcome"] == "warn")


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


@pytest.mark.parametrize(
    ("command", "right", "warning"),
    [
        ("rotated-1.csv rotated-2.csv -c 8", {"requests": 1440, "misses": 244}, "300 rows"),
        ("rotated-2.csv rotated-1.csv -c 8 --overlap merge", {"requests": 1740}, None),
        ("day-1.csv day-2.csv -c 8", {"requests": 1440}, "--overlap append"),
        ("day-1.csv day-2.csv -c 8 --overlap append", {"misses": 244}, None),
        ("summer-time-ends.csv -c 8", {"misses": 244}, "summer time"),
        ("summer-time-ends.csv -c 8 --overlap merge", {"misses": 767}, None),
        ("ttl-as-clock.csv -c 3 --ttl-col ttl --strict", {"misses": 90}, None),
        ("ttl-as-header.csv -c 3 --ttl-col ttl --strict", {"misses": 90}, None),
        ("ttl-comes-late.jsonl -c 3", {"misses": 638}, None),
        ("cost-in-dollars.csv -c 2 --cost-col cost", {"cost_miss_ratio": 0.7612}, None),
    ],
)
def test_an_ordinary_accident_gives_the_right_number_or_a_warning(
    command, right, warning, monkeypatch
):
    monkeypatch.chdir(CASES.with_name("faults"))
    result = cli("replay", *command.split(), "-p", "lru", "--json").json
    assert {name: result["results"][0][name] for name in right} == pytest.approx(right, abs=1e-4)
    assert [warning in text for text in result["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize("flags", [(), ("--ttl", "30s")])
def test_a_replay_asks_for_a_resolvers_time_to_live_until_it_is_given(flags):
    done = cli("replay", CASES / "unbound-replies.log", "-p", "lru", *flags, "--json")
    assert any("no times to live" in warning for warning in done.json["warnings"]) != bool(flags)
