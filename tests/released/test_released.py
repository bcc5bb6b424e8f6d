"""What a release stored still opens, and gives the figures that it gave.

Commit 36e1dcb wrote the files numbered 1 beside this one, and e62c846 those numbered 2 and the
pickle. `output-*.json` holds what their commands printed. `fields-2.json` lists the fields that
were not null, for commands whose figures a later release may improve.
"""

import json
import pickle
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.helpers import cli

HERE = Path(__file__).parent
PRINTED = {
    command: printed
    for path in sorted(HERE.glob("output-*.json"))
    for command, printed in json.loads(path.read_text()).items()
}
FIELDS = json.loads((HERE / "fields-2.json").read_text())
PROSE = {"warnings", "text"}  # Sentences may be reworded.
BY_PROCESSOR = {"estimated_fetches"}  # It follows the order in which numpy's sort leaves ties.


def assert_kept(now, then, where="$"):
    """Every field that was there still is, with its value. Others may have been added."""
    if isinstance(then, dict):
        for name in then:
            assert name in now, f"{where}.{name}"
            if name in BY_PROCESSOR and then[name] is not None:
                assert now[name] == pytest.approx(then[name], rel=0.1), f"{where}.{name}"
            elif name not in PROSE:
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


def fields_of(value, path=""):
    if isinstance(value, list):
        return {field for entry in value for field in fields_of(entry, f"{path}[]")}
    filled = {n: v for n, v in value.items() if v is not None} if isinstance(value, dict) else {}
    return {f for n, v in filled.items() for f in {f"{path}.{n}", *fields_of(v, f"{path}.{n}")}}


@pytest.mark.parametrize("command", FIELDS)
def test_no_field_has_vanished_or_turned_null(command, monkeypatch):
    monkeypatch.chdir(HERE)
    assert set(FIELDS[command]) - fields_of(cli(*command.split(), "--json").json) == set()


@pytest.mark.parametrize(
    ("log", "results"), [("log.csv", "sweep-1.parquet"), ("events.csv", "sweep-2.parquet")]
)
def test_a_stored_sweep_keeps_its_rows_when_it_is_extended(log, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (log, results):
        shutil.copy(HERE / name, name)
    stored = pl.read_parquet(results)
    done = cli("sweep", log, "-c", "5,2KiB", "-p", "lru,sieve,fifo", "-o", results)
    assert done.status == 0, done.err
    kept = pl.read_parquet(results).filter(pl.col("policy") != "fifo")
    assert_frame_equal(kept.select(stored.columns), stored, rel_tol=1e-12, abs_tol=0)
    assert Path(f"{results}.1").read_bytes() == (HERE / results).read_bytes()


def test_a_pickled_cache_keeps_its_items_and_settings():
    cache = pickle.loads((HERE / "cache-1.pickle").read_bytes())
    assert (dict(cache), cache.capacity, cache.used) == (
        {"a": "one", "b": "three", "c": "eleven"},
        20,
        14,
    )
    cache["d"] = "seventeen"
    assert sorted(cache) == ["b", "c", "d"]
