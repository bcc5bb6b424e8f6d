import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

from cachebench import fit, replay, sweep
from cachebench.analysis.sweep import replaying, store, study
from cachebench.analysis.sweep.results_file import read_results
from cachebench.support.errors import InputError, OutputError
from tests.analysis.sweep.support import write_log
from tests.helpers import cli

pytestmark = pytest.mark.usefixtures("replayed")

RESULTS = Path("r.parquet")
VERSION_1 = Path(__file__).with_name("version-1")


def run(logs, capacities="10", policies="lru", **options):
    return sweep(logs, capacities, policies, output=RESULTS, jobs=1, **options)


def stored():
    return pl.read_parquet(RESULTS)


def test_the_same_command_replays_nothing_and_prints_the_same(logs, replayed):
    first = cli("sweep", *logs, "-c", "1k", "-p", "lru", "--where", "key!=1", "-o", RESULTS)
    saved = RESULTS.read_bytes()
    again = cli(
        "sweep", *logs, "-c", "1000", "-p", "lru", "--where", "key!=1", "-o", RESULTS, "-j1"
    )
    assert (again.status, again.out, sorted(replayed)) == (0, first.out, logs)
    assert "3 of 3 traces saved" in again.err
    assert RESULTS.read_bytes() == saved
    assert list(Path().glob("r.*")) == [RESULTS]


def test_a_new_trace_is_added(logs, replayed):
    run(logs[1:])
    assert run(logs).to_polars().equals(stored())
    assert replayed == ["b.csv", "c.csv", "a.csv"]


@pytest.mark.parametrize("keeps_size_and_time", [False, True])
def test_a_changed_trace_alone_is_replayed_again(logs, replayed, keeps_size_and_time):
    before, path = run(logs).to_polars(), Path("b.csv")
    status = path.stat()
    if keeps_size_and_time:
        path.write_text(path.read_text().replace(",1,", ",2,"))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    else:
        write_log(path, seed=9)
    result = run(logs)
    assert replayed == [*logs, "b.csv"]
    assert stored().equals(sweep(logs, "10", "lru").to_polars())
    assert not stored().equals(before)
    assert pl.read_parquet("r.parquet.1").equals(before)
    assert "1 trace changed" in result.warnings[0]


@pytest.fixture
def grids(monkeypatch):
    """The capacities and policies of each replay."""
    seen = []

    def watched(name, capacities, policies, **options):
        seen.append((",".join(capacities), ",".join(policies)))
        return replay(name, capacities, policies, **options)

    monkeypatch.setattr(replaying, "replay", watched)
    return seen


def test_a_sweep_that_gains_a_policy_and_a_capacity_replays_only_those(logs, grids):
    run("a.csv", "5,20", "arc,optimal", family="poisson")
    result = run("a.csv", "5,10,20", "fifo,arc,optimal", family="poisson")
    assert grids[1:] == [("5,20", "fifo,lru"), ("10", "fifo,arc,optimal,lru")]
    afresh = sweep("a.csv", "5,10,20", "fifo,arc,optimal", family="poisson")
    assert result.to_dict() == afresh.to_dict()
    assert stored().equals(afresh.to_polars())
    assert list(Path().glob("r.*")) == [RESULTS]


def test_rows_no_longer_asked_for_stay_in_the_file_only(logs, grids):
    run("a.csv", "5,20", "arc,fifo")
    result = run("a.csv", "20", "fifo")
    assert (len(grids), result.to_polars().height, stored().height) == (1, 1, 4)
    assert "such as arc at 20" in result.warnings[0]


def test_an_edited_policy_alone_is_replayed_again(logs, grids):
    mine = Path(shutil.copy(Path(__file__).with_name("scripted.py"), "mine.py"))
    before = run("a.csv", policies="arc,mine.py:Scripted").to_polars()
    mine.write_text(mine.read_text().replace("pop(0)", "pop(-2)"))
    run("a.csv", policies="arc,fifo")
    result = run("a.csv", policies="arc,mine.py:Scripted")
    assert grids[1:] == [("10", "fifo,lru"), ("10", "mine.py:Scripted,lru")]
    assert (result.to_polars()["misses"] == before["misses"]).to_list() == [True, False]
    assert "mine.py changed" in result.warnings[0]


@pytest.mark.parametrize("change", [{"seed": 1}, {"warmup": 5}, {"limit": 100}])
def test_a_changed_option_redoes_every_trace_and_keeps_a_copy(logs, replayed, change):
    before = run(logs).to_polars()
    result = run(logs[:2], **change)
    assert replayed == logs + logs[:2]
    assert stored().equals(result.to_polars())
    assert pl.read_parquet("r.parquet.1").equals(before)
    assert "other settings" in result.warnings[0]


def test_a_changed_model_policy_file_or_program_redoes_the_trace(logs, replayed, monkeypatch):
    shutil.copy(Path(__file__).with_name("scripted.py"), "mine.py")
    model = fit("a.csv", family="poisson").model
    changes = [
        lambda: model.save("m.parquet"),
        lambda: fit("b.csv", family="poisson").model.save("m.parquet"),
        lambda: Path("mine.py").write_text(Path("mine.py").read_text().replace("pop(0)", "pop()")),
        lambda: [monkeypatch.setattr(part, "__version__", "99") for part in (study, replaying)],
    ]
    for count, change in enumerate(changes, 1):
        change()
        for _ in range(2):
            run("a.csv", policies="static,mine.py:Scripted", model="m.parquet")
        assert len(replayed) == count


def test_rows_of_traces_no_longer_named_stay_in_the_file_only(logs):
    run(logs)
    result = run(logs[:1])
    assert (result.to_polars().height, stored().height) == (1, 3)
    assert "keeps the rows of 2 traces" in result.warnings[0]


def test_a_trace_that_turned_bad_loses_its_rows_and_is_tried_again(logs, replayed):
    run(logs)
    Path("b.csv").write_text("")
    assert list(run(logs).failed) == ["b.csv"]
    assert stored()["trace"].to_list() == ["a.csv", "c.csv"]
    write_log("b.csv")
    assert not run(logs).failed
    assert replayed == [*logs, "b.csv", "b.csv"]


def test_a_sweep_in_which_nothing_finishes_leaves_the_results_alone(logs):
    run(logs)
    saved = RESULTS.read_bytes()
    with pytest.raises(InputError):
        run(logs, key_col="typo")
    assert RESULTS.read_bytes() == saved


def test_an_export_resumes_too_and_leaves_nothing_once_complete(logs, replayed):
    command = ("sweep", *logs, "d.csv", "-p", "lru", "-o", "r.csv")
    assert cli(*command).status == 1
    write_log("d.csv")
    assert cli(*command).status == 0
    assert sorted(replayed) == pl.read_csv("r.csv")["trace"].to_list() == [*logs, "d.csv"]
    assert list(Path().glob("r.*")) == [Path("r.csv")]


def test_traces_in_the_journal_survive_a_failure_to_write_the_table(logs, replayed, monkeypatch):
    write = store.write_results

    def write_once(results, path):
        if path.exists():
            raise OutputError("the disk is full")
        write(results, path)

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_results", write_once)
        patch.setattr(store, "_REST_PER_WRITE", 1e9)
        with pytest.raises(OutputError, match="disk is full"):
            run(logs)
    assert stored().height == 1
    run(logs)
    assert replayed == stored()["trace"].to_list() == logs


@pytest.mark.parametrize(
    "make",
    [
        lambda: RESULTS.write_text("precious"),
        lambda: pl.DataFrame({"precious": [1]}).write_parquet(RESULTS),
        lambda: Path("r.parquet.journal").write_text("precious notes" * 20),
        lambda: _make_database("r.parquet.journal"),
    ],
)
def test_a_file_that_is_not_a_sweeps_is_left_as_it_is(logs, make):
    make()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(OutputError, match="left as it is"):
        run(logs)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def _make_database(name):
    with closing(sqlite3.connect(name)) as database:
        database.execute("CREATE TABLE precious (x)")


def test_two_sweeps_cannot_share_a_results_file(logs):
    with store.open_store(RESULTS), pytest.raises(OutputError, match="another sweep"):
        run(logs)


def test_a_later_version_is_refused(logs):
    run(logs)
    stored().write_parquet(RESULTS, metadata={"cachebench.sweep": json.dumps({"version": 4})})
    with pytest.raises(OutputError, match="newer cachebench"):
        run(logs)


def test_an_earlier_releases_rows_are_made_again_if_named_and_else_kept(
    tmp_path, monkeypatch, replayed
):
    """That sweep was killed: its table holds one trace, and its journal another."""
    monkeypatch.chdir(shutil.copytree(VERSION_1, tmp_path / "copy"))
    assert list(read_results(RESULTS).traces) == ["a.txt"]
    os.utime("a.txt", (1_700_000_000, 1_700_000_000))
    results = [run("a.txt", "2", "lru,fifo") for _ in range(2)]
    assert replayed == ["a.txt"]
    assert "another version of cachebench made the rows of 1 trace" in results[0].warnings[0]
    for table in (stored(), pl.read_parquet("r.parquet.1")):
        assert table.select("trace", "policy", "misses").rows() == [
            ("a.txt", "lru", 3),
            ("a.txt", "fifo", 4),
            ("b.txt", "lru", 6),
            ("b.txt", "fifo", 6),
        ]
    assert stored()["misses_first"].is_null().to_list() == [False, False, True, True]
