"""Every command and code sample of the manual runs, page by page, in a copy of the samples."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "traces" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_command(command):
    """A command that needs no shell runs in this process, which saves starting one."""
    if re.fullmatch(r"cachebench [\w\s%.,:=/-]+", command):
        finished = cli(*shlex.split(command)[1:])
        assert finished.status == 0, finished.err
        return
    programs = Path(sys.executable).parent
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    finished = subprocess.run(
        ["bash", "-ec", command],
        env=os.environ | {"PATH": path, "MAKEFLAGS": f"BIN={programs} READY="},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr


@each_page
def test_the_samples_run(page, tmp_path, monkeypatch):
    for folder in ("traces", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "Makefile", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    notebook = {"__name__": "__main__"}  # Each Python sample runs after those before it.
    for language, code in blocks(page):
        assert language in ("sh", "python", "text", "json"), f"a block of {language!r}"
        if language == "sh":
            for command in code.replace("\\\n", "").splitlines():
                run_command(command)
        elif language == "python":
            exec(code, notebook)


@each_page
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
