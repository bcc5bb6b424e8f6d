"""A full disk, a closed pipe and too little memory, met by a real process."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli

CACHEBENCH = [sys.executable, "-m", "cachebench"]
REPLAY = ["replay", str(ROOT / "traces" / "bursty.csv.gz"), "-p", "lru", "--limit", "1000"]
SYNTH = ["synth", "--requests", "20k"]
BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def run(arguments, limits=(), env=BUFFERED, **streams):
    def limit():
        for which, amount in limits:
            resource.setrlimit(which, (amount, amount))

    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*CACHEBENCH, *arguments], preexec_fn=limit, env=env, **streams)


def complaints(finished):
    return [line for line in finished.stderr.decode().splitlines() if not line.startswith("note:")]


@needs_full_device
@pytest.mark.parametrize("arguments", [REPLAY, [*REPLAY, "--json"], SYNTH, ["--version"], ["-h"]])
def test_standard_output_on_a_full_disk_is_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        finished = run(arguments, stdout=full)
    (line,) = complaints(finished)
    assert line.startswith("error: the output cannot be written: No space left on device.")
    assert finished.returncode == 2


def test_unbuffered_output_that_is_cut_short_is_no_success(tmp_path):
    with (tmp_path / "trace.csv").open("w") as file:
        limits = [(resource.RLIMIT_FSIZE, 100_000)]
        finished = run(SYNTH, limits, BUFFERED | {"PYTHONUNBUFFERED": "1"}, stdout=file)
    assert finished.returncode == 2
    assert "cannot be written" in complaints(finished)[0]


@needs_full_device
def test_standard_error_on_a_full_disk_keeps_the_status():
    with Path("/dev/full").open("w") as full:
        assert run(["synth", "--requests", "many"], stderr=full).returncode == 2


@pytest.mark.parametrize("name", ["out.json", "out.csv", "out.parquet"])
def test_a_result_file_on_a_full_disk_leaves_nothing_and_is_still_printed(name, tmp_path):
    finished = run([*REPLAY, "-o", str(tmp_path / name)], [(resource.RLIMIT_FSIZE, 50)])
    (line,) = complaints(finished)
    assert finished.returncode == 2 and f"{name}: cannot be written" in line
    assert b"lru" in finished.stdout and not list(tmp_path.iterdir())


def test_a_full_temporary_disk_costs_a_note_and_not_the_result(tmp_path):
    arguments, log = ["replay", "-", "-p", "lru", "-c", "2"], b"a\nb\n" * 2_500_000
    limits, environment = [(resource.RLIMIT_FSIZE, 12 << 20)], BUFFERED | {"TMPDIR": str(tmp_path)}
    finished = run(arguments, limits, environment, input=log)
    assert (finished.returncode, complaints(finished)) == (0, [])
    assert finished.stderr.decode().count(f"temporary files cannot be written in {tmp_path}") == 1
    assert b"5,000,000 requests" in finished.stdout and not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [REPLAY, SYNTH, ["--version"]])
def test_a_closed_pipe_ends_the_command_in_silence(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    finished = run(arguments, stdout=writer)
    os.close(writer)
    assert (finished.returncode, complaints(finished)) == (1, [])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory that is enforced")
@pytest.mark.parametrize(
    "work",
    [
        "numpy.ones(2**30)",
        "import scipy.special",
        "threading.stack_size(2**26); threading.Thread().start()",
    ],
)
def test_running_out_of_memory_is_one_line(work):
    program = (
        "import numpy, psutil, resource, threading\n"
        "from cachebench.cli.faults import ending_cleanly\n"
        "limit = psutil.Process().memory_info().vms + 2**23\n"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit))\n"
        f"with ending_cleanly(): {work}"
    )
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True)
    (line,) = complaints(finished)
    assert finished.returncode == 2 and line.startswith("error: out of memory. Read less")


def test_a_fault_of_the_program_is_not_passed_off_as_the_users(monkeypatch):
    monkeypatch.setattr("cachebench.analysis.replay.replay", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli(*REPLAY)
