"""Installed outside the checkout, from a wheel or a git URL, the command works."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT


def run(*command, **options):
    finished = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def as_wheel(project):
    run(sys.executable, "-m", "build", "--no-isolation", project)
    return next(project.glob("dist/*.whl"))


def as_git_url(project):
    if shutil.which("git") is None:
        pytest.skip("needs git")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *step, cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_the_installed_command_replays_a_trace(packaged, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT / "cachebench", project / "cachebench", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, packaged(project))
    (tmp_path / "keys.txt").write_text("a\nb\na\nb\n")

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    home = run(sys.executable, "-c", "import cachebench; print(cachebench.__file__)", **outside)
    assert home.startswith(str(site))
    assert (site / "cachebench" / "py.typed").exists()
    replay = ("replay", "keys.txt", "-c", "2", "-p", "lru", "-o", "report.html")
    assert "LRU misses 50.0%" in run(site / "bin" / "cachebench", *replay, **outside)
