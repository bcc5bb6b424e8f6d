"""Installed outside the checkout, from a wheel or a git URL, the command works."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from cachebench.support.compiled import store
from tests.helpers import ROOT

REPLAY = "replay traces/keys.txt -c 2 -p lru"


def run(*command, **options):
    finished = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished


@pytest.fixture
def project(tmp_path):
    """A copy of the project, whose build runs one short command."""
    project = tmp_path / "project"
    leave_out = shutil.ignore_patterns("__pycache__", "kernels")
    shutil.copytree(ROOT / "cachebench", project / "cachebench", ignore=leave_out)
    for name in ("hatch_build.py", "README.md"):
        shutil.copy(ROOT / name, project)
    settings = (ROOT / "pyproject.toml").read_text()
    settings = re.sub(r"(?s)commands = \[.*?\n\]", "commands = []", settings)
    settings = settings.replace("\ncommands = []", f'\ncommands = ["-m cachebench {REPLAY}"]')
    (project / "pyproject.toml").write_text(settings)
    (project / "traces").mkdir()
    (project / "traces" / "keys.txt").write_text("a\nb\na\nb\n")
    return project


def install(package, site):
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    assert (site / "cachebench" / "py.typed").exists()
    return sorted(site.rglob("*.kernel"))


def replay(project, site, *flags, **environment):
    outside = {"cwd": site.parent, "env": os.environ | {"PYTHONPATH": str(site)} | environment}
    shutil.copytree(project / "traces", site.parent / "traces")
    home = run(sys.executable, "-c", "import cachebench; print(cachebench.__file__)", **outside)
    assert home.stdout.startswith(str(site))
    finished = run(site / "bin" / "cachebench", *shlex.split(REPLAY), *flags, **outside)
    assert "LRU misses 50.0%" in finished.stdout
    return finished.stderr


def test_after_installing_a_wheel_the_first_replay_compiles_nothing(project, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", project)
    assert install(next(project.glob("dist/*.whl")), tmp_path / "site")
    unused = tmp_path / "empty"
    assert "Compiling" not in replay(project, tmp_path / "site", NUMBA_CACHE_DIR=str(unused))
    assert not unused.exists()


def test_a_git_url_installs_even_if_nothing_can_be_compiled_for_it(project, tmp_path):
    if shutil.which("git") is None:
        pytest.skip("needs git")
    (project / "traces" / ".gitignore").write_text("keys.txt")  # So the build's command fails.
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *step, cwd=project)
    assert install(f"git+{project.as_uri()}", tmp_path / "site") == []
    replay(project, tmp_path / "site", "-o", "report.html")


def test_the_build_covers_the_default_replay_and_puts_kernels_where_they_are_sought():
    import hatch_build

    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    hook = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]
    for trace in ("access.log.gz", "bursty.csv.gz"):
        assert f"-m cachebench replay traces/{trace}" in hook["commands"]
    assert ROOT / hatch_build.KERNELS == store.INSTALLED
