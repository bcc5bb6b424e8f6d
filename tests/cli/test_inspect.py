import polars as pl
import pytest

from tests.helpers import cli

LOG = """time,url,bytes
1700000000.25,/a,10
1700000001.50,[bold]\x1b[31m=b,20
never,/a,10
1700000002.75,/a,30
"""


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


def test_it_says_what_was_read_and_what_was_skipped(log):
    lines = [" ".join(line.split()) for line in cli("inspect", log).out.splitlines()]
    assert lines[0] == "3 requests for 2 items over 2.5 s."
    assert "Columns key = url, time = time, size = bytes" in lines
    assert "Clock unit s, resolution 10 ms" in lines
    assert "From 2023-11-14 22:13:20 to 2023-11-14 22:13:22 UTC" in lines
    assert lines[-1].endswith(" 1 line 4")


def test_keys_reach_the_terminal_as_text(log):
    out = cli("inspect", log).out
    assert r"[bold]\x1b[31m=b" in out
    assert "\x1b" not in out


def test_json_has_the_trace_and_its_source(log):
    found = cli("inspect", log, "--json", "--size-col", "none").json
    assert found["schema"] == 1
    assert found["trace"].items() >= {"requests": 3, "items": 2, "skipped": 1}.items()
    assert (found["source"]["start"], found["statistics"]["bytes"]) == (1700000000.25, None)


def test_outputs_hold_every_key_and_the_picture(log):
    table, picture = log.with_name("keys.parquet"), log.with_name("keys.svg")
    assert cli("inspect", log, "-o", table, "-o", picture).status == 0
    assert pl.read_parquet(table).select("requests", "size").rows() == [(2, 30), (1, 20)]
    assert "rank of the item" in picture.read_text()


def test_the_log_is_never_overwritten(log):
    assert cli("inspect", log, "-o", log).status == 2
    assert log.read_text() == LOG
