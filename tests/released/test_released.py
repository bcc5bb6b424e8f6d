"""What a release stored still opens, and gives the figures that it gave.

Commit 36e1dcb wrote the files beside this one. `output-1.json` holds what its commands printed.
"""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from tests.helpers import cli

HERE = Path(__file__).parent
PRINTED = json.loads((HERE / "output-1.json").read_text())
PROSE = {"warnings", "text"}  # Sentences may be reworded.


def assert_kept(now, then, where="$"):
    """Every field that was there still is, with its value. Others may have been added."""
    if isinstance(then, dict):
        for name in then:
            assert name in now, f"{where}.{name}"
            if name not in PROSE:
                assert_kept(now[name], then[name], f"{where}.{name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{where}[{index}]")
    elif then is not None:
        assert now == (pytest.approx(then, rel=1e-4) if isinstance(then, float) else then), where


@pytest.mark.parametrize("command", PRINTED)
def test_a_command_prints_the_fields_and_figures_that_it_did(command, monkeypatch):
    monkeypatch.chdir(HERE)
    assert_kept(cli(*command.split(), "--json").json, PRINTED[command])


def test_a_stored_sweep_keeps_its_rows_when_it_is_extended(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("log.csv", "sweep-1.parquet"):
        shutil.copy(HERE / name, name)
    stored = pl.read_parquet("sweep-1.parquet")
    done = cli("sweep", "log.csv", "-c", "5,2KiB", "-p", "lru,sieve,fifo", "-o", "sweep-1.parquet")
    assert done.status == 0, done.err
    kept = pl.read_parquet("sweep-1.parquet").filter(pl.col("policy") != "fifo")
    assert kept.select(stored.columns).equals(stored)
