"""Sweeps with real worker processes, which stall, die and are interrupted."""

import signal
import subprocess
from pathlib import Path

import polars as pl
import pytest

from cachebench import replay, sweep
from tests.analysis.sweep.support import (
    COMMAND,
    SCRIPTED,
    has_ended,
    stalled_process,
    wait_for,
    write_log,
)
from tests.helpers import cli


def test_a_crash_harms_no_other_trace_and_is_tried_again_alone(logs, capfd):
    names = [write_log(f"{key}.csv", last_key=key) for key in ("die-once", "print")]
    result = sweep(names, 10, SCRIPTED, jobs=2)
    assert Path("died").exists()
    assert result.to_polars()["misses"].to_list() == [
        replay(name, 10, "fifo").to_polars()["misses"].item() for name in names
    ]
    assert capfd.readouterr() == ("", "a policy that talks\n")


def test_a_trace_that_kills_its_worker_is_reported(logs):
    result = sweep([write_log("die.csv", last_key="die"), "a.csv"], 10, SCRIPTED, jobs=1)
    assert "its worker died" in result.failed["die.csv"]
    assert result.to_polars()["trace"].to_list() == ["a.csv"]


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_same_command_resumes_after_a_stop(logs, request, stop, status):
    names = [*logs, write_log("d.csv", last_key="stall"), write_log("e.csv", seed=5)]
    arguments = ["sweep", *names, "-p", SCRIPTED, "-j", "1", "-o", "r.parquet"]
    Path("gate").touch()
    with subprocess.Popen(COMMAND + arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            worker = stalled_process()
            process.send_signal(stop)
            assert process.wait(60) == status
            wait_for(lambda: has_ended(worker))
        finally:
            Path("gate").unlink()
        said = process.stderr.read()
    assert "Traceback" not in said
    assert ("run the same command to resume" in said) == (stop == signal.SIGINT)

    replayed = request.getfixturevalue("replayed")
    assert cli(*arguments).status == 0
    assert replayed == ["d.csv", "e.csv"]
    assert pl.read_parquet("r.parquet").equals(sweep(names, "10%", SCRIPTED).to_polars())
