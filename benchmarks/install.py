"""A newcomer's wait: `pip install` into a new environment, then the first two replays.

It installs what is committed, and fetches the dependencies.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, print_table, run_process


def main() -> None:
    print_table(
        "Installing, and the default replay of `traces/access.log.gz`",
        ["install", "seconds", "first replay", "second replay", "first over second"],
        (
            ["`pip install`", *install()],
            ["with `HATCH_BUILD_NO_HOOKS=1`", *install(HATCH_BUILD_NO_HOOKS="1")],
        ),
    )


def install(**environment: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        programs = Path(folder) / "bin"
        environment |= {"NUMBA_CACHE_DIR": f"{folder}/kernels", "PYTHONPATH": ""}
        run_process([sys.executable, "-m", "venv", folder])
        pip = [programs / "pip", "install", "--quiet", f"git+{ROOT.as_uri()}"]
        replay = [programs / "cachebench", "replay", ROOT / "traces" / "access.log.gz"]
        installing, first, second = (
            run_process(command, **environment).seconds for command in (pip, replay, replay)
        )
    return [f"{installing:.0f}", f"{first:.2f}", f"{second:.2f}", f"{first / second:.1f}"]
