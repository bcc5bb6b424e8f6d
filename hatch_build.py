"""Compiles the common kernels while the package is built, so that a first result takes seconds.

It runs the commands that pyproject.toml lists, and ships the kernels that they leave behind. If
any of this fails, the build goes on: a kernel that is missing is compiled on first use.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

KERNELS = "cachebench/support/compiled/kernels"
_PATIENCE = 600  # Seconds. What is not compiled now would be on the first replay, with fewer cores.
_LONG_AGO = time.time() - 2 * 24 * 3600
_FOR_PICTURES = ("jinja2", "markupsafe", "matplotlib")
_PRINT_VERSIONS = """
import sys
from importlib.metadata import version
print(*map(version, sys.argv[1:]))
"""


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """The commands' libraries, which pip fetches for the build unless they are at hand."""
        return [] if self._environment_with_libraries() else self._libraries()

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        copy, is_editable = Path(self._scratch.name), version == "editable"
        try:
            for part in ("cachebench", "traces"):
                shutil.copytree(Path(self.root, part), copy / part)
            self._compile(copy, [] if is_editable else self.config["more-commands"])
            if is_editable:
                shutil.rmtree(Path(self.root, KERNELS), ignore_errors=True)
                shutil.copytree(copy / KERNELS, Path(self.root, KERNELS))
            else:
                build_data["force_include"][str(copy / KERNELS)] = KERNELS
        except OSError as error:
            self.app.display_warning(f"Kernels will be compiled on first use: {error}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _compile(self, copy: Path, more_commands: list[str]) -> None:
        folder = copy / KERNELS
        folder.mkdir(exist_ok=True)
        for file in folder.iterdir():  # Left by an earlier build. Using one renews its date.
            os.utime(file, (_LONG_AGO, _LONG_AGO))
        environment = self._environment_with_libraries() or dict(os.environ)
        environment |= {"NUMBA_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
        environment.pop("NUMBA_DISABLE_JIT", None)
        start = time.monotonic()

        def run(seconds: float, command: str) -> None:
            try:
                subprocess.run(
                    [sys.executable, *shlex.split(command)],
                    cwd=copy,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    check=True,
                    timeout=max(start + seconds - time.monotonic(), 0),
                )
            except subprocess.SubprocessError as error:
                said = (error.stderr or b"").decode(errors="replace").strip().rpartition("\n")[2]
                cause = "out of time" if isinstance(error, subprocess.TimeoutExpired) else said
                self.app.display_warning(f"`{command}` will compile on first use: {cause}")

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(partial(run, _PATIENCE), self.config["first-commands"]))
            list(pool.map(partial(run, _PATIENCE), self.config["commands"]))
            list(pool.map(partial(run, self.config["seconds"]), more_commands))
        for file in folder.iterdir():
            if file.name.startswith(".") or file.stat().st_mtime < _LONG_AGO + 60:
                file.unlink()

    def _libraries(self) -> list[str]:
        wanted = self.metadata.core.dependencies
        return [library for library in wanted if not library.startswith(_FOR_PICTURES)]

    def _environment_with_libraries(self) -> dict[str, str] | None:
        """Variables that show the environment behind pip's isolation, if that has the libraries."""
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        wanted = [Requirement(library) for library in self._libraries()]
        command = [sys.executable, "-c", _PRINT_VERSIONS, *(library.name for library in wanted)]
        found = subprocess.run(command, env=environment, capture_output=True, text=True)
        versions = zip(wanted, found.stdout.split(), strict=False)
        fit = found.returncode == 0 and all(v in library.specifier for library, v in versions)
        return environment if fit else None
