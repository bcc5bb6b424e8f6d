"""The command as a real process: imports, terminals, pipes and signals."""

import os
import pty
import re
import signal
import subprocess
import sys

import pytest

from cachebench import __version__
from cachebench.cli import COMMANDS
from tests.helpers import ROOT, cli

CACHEBENCH = [sys.executable, "-m", "cachebench"]
REPLAY = [*CACHEBENCH, "replay", str(ROOT / "traces" / "bursty.csv.gz"), "-p", "lru"]


def on_a_terminal(command, **environment):
    plain = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        command, stdout=terminal, stderr=terminal, env=plain | {"TERM": "xterm"} | environment
    ):
        os.close(terminal)
        shown = b""
        while chunk := read_until_closed(screen):
            shown += chunk
    os.close(screen)
    return shown.decode()


def read_until_closed(screen):
    try:
        return os.read(screen, 4096)
    except OSError:
        return b""


def test_help_answers_without_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "cachebench", "replay", "--help"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in report.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "polars", "numpy", "matplotlib"}


def test_a_plain_replay_loads_only_the_libraries_that_it_uses():
    subprocess.run(REPLAY, capture_output=True, check=True)  # It may have to compile.
    command = [sys.executable, "-X", "importtime", *REPLAY[1:]]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip().partition(".")[0] for line in report.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "scipy", "polars", "pydantic", "matplotlib"}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(command):
    assert f"  cachebench {command}" in cli(command, "--help").out.partition("Example")[2]


def test_the_version_is_printed():
    assert cli("--version").out == f"cachebench {__version__}\n"


def test_the_shell_can_complete_a_command():
    request = {"_CACHEBENCH_COMPLETE": "complete_bash", "COMP_WORDS": "cachebench rep"}
    environment = os.environ | request | {"COMP_CWORD": "1"}
    finished = subprocess.run(CACHEBENCH, env=environment, capture_output=True, text=True)
    assert finished.stdout.split() == ["replay"]


def test_a_terminal_gets_progress_and_no_color_takes_its_colours():
    coloured, plain = on_a_terminal(REPLAY), on_a_terminal(REPLAY, NO_COLOR="1")
    assert "Replaying" in coloured and "Replaying" in plain
    assert "\x1b[33m" in coloured and "\x1b[33m" not in plain


def test_a_terminal_shows_the_quick_rows_first_while_the_others_run():
    command = [*REPLAY[:-1], "learned,lru", "-j", "1"]
    last = on_a_terminal(command).rpartition("miss ratios so far")[2]
    assert re.search(r"0\.\d{4}  lru at 49 items\s+0\.\d{4}  learned at 49 items", last)


def test_a_reader_that_leaves_the_pipe_causes_no_noise():
    with subprocess.Popen(REPLAY, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        complaints = [line for line in process.stderr if not line.startswith(b"note:")]
    assert complaints == []


def test_ctrl_c_ends_a_run_that_would_never_finish(tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import time, cachebench\n"
        "class Stuck(cachebench.CustomPolicy):\n"
        "    def on_insert(self, request): pass\n"
        "    def evict(self, request):\n"
        "        print('running', flush=True)\n"
        "        time.sleep(3600)\n"
    )
    command = [*REPLAY[:-1], f"{tmp_path}/stuck.py:Stuck", "-o", str(tmp_path / "out.json")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"running\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
            assert b"Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert not list(tmp_path.glob("*.json"))
