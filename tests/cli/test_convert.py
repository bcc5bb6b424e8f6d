from pathlib import Path

import pytest

from tests.helpers import cli


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("new.csv").write_text("time,key,op\n1700000003,a,get\n1700000004,b,set\n")
    Path("old.csv").write_text("time,key,op\n1700000001.5,007,get\n1700000002,a,get\n")


def test_several_files_become_one_trace_filtered_and_in_order():
    done = cli("convert", "new.csv", "old.csv", "--where", "op=get", "-o", "t.csv")
    assert done.out.startswith("Wrote 3 requests for 2 items to t.csv")
    assert Path("t.csv").read_text() == "time,key\n1700000001.5,007\n1700000002,a\n1700000003,a\n"


def test_what_a_format_loses_is_a_warning():
    done = cli("convert", "old.csv", "-o", "t.oracleGeneral", "--json")
    assert done.json["output"] == {"file": "t.oracleGeneral", "bytes": 48}
    assert done.err.splitlines() == [f"warning: {text}" for text in done.json["warnings"]]
    assert "keys were numbered" in done.err


def test_a_sample_in_parquet_replays_to_the_same_estimates():
    Path("big.txt").write_text("".join(f"{n * n % 1009}\n" for n in range(5000)))
    assert cli("convert", "big.txt", "--sample", "30%", "-o", "t.parquet").err == ""
    flags = ("-c", "300", "-p", "lru", "--warmup", "1k", "--json")
    direct = cli("replay", "big.txt", "--sample", "30%", *flags).json["results"]
    assert cli("replay", "t.parquet", *flags).json["results"] == direct
    assert "cannot say so" in cli("convert", "t.parquet", "-o", "t.csv").err


@pytest.mark.parametrize(
    ("output", "cause"), [("old.csv", "also read"), ("t.xlsx", "extension"), ("no/t.csv", "folder")]
)
def test_a_bad_output_is_refused(output, cause):
    done = cli("convert", "old.csv", "-o", output)
    assert done.status == 2
    assert cause in done.err
    assert sorted(path.name for path in Path().iterdir()) == ["new.csv", "old.csv"]
