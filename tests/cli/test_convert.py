import signal
import subprocess
import sys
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


def test_parquet_keeps_every_column_unless_told_which():
    Path("wide.csv").write_text("time,key,tenant,zone\n1,a,007,x\n2,b,,y\n")
    kept = {(): ["tenant", "zone"], ("--keep", "zone"): ["zone"], ("--keep", "none"): []}
    for flags, columns in kept.items():
        assert cli("convert", "wide.csv", "-o", "t.parquet", *flags).status == 0
        assert cli("convert", "t.parquet", "-o", "t.csv", "--keep", "all").status == 0
        assert Path("t.csv").read_text().split()[0] == ",".join(["time", "key", *columns])


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize(("name", "output"), [("SIGTERM", "t.parquet"), ("SIGHUP", "t.csv")])
def test_a_signal_while_writing_leaves_no_file(name, output):
    program = f"""
import os, signal, time
import polars as pl
from cachebench.io.writers import write_requests

def frames():
    yield pl.DataFrame({{"key": ["a"]}})
    assert len(os.listdir()) == 3
    os.kill(os.getpid(), signal.{name})
    time.sleep(600)

write_requests(frames(), "{output}")
"""
    done = subprocess.run([sys.executable, "-c", program], timeout=120, check=False)
    assert done.returncode == -getattr(signal, name)
    assert sorted(path.name for path in Path().iterdir()) == ["new.csv", "old.csv"]
