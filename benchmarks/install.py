"""A newcomer's wait: `pip install` into a new environment, then the first run of each command.

It installs what is committed, and fetches the dependencies.
"""

import shlex
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import ROOT, print_table, run_process

# The first three are run five times. The others are the rest of the README's.
COMMANDS = {
    "`replay --prefix`": "replay {traces}/prompts.jsonl.gz --prefix --block-tokens 512",
    "`tune` of Redis": "tune {logs}/monitor.log --config {logs}/redis.conf",
    "`replay -p memcached`": "replay {logs}/watch.log -p memcached -c 64m",
    "`replay`": "replay {traces}/access.log.gz",
    "`inspect`": "inspect {traces}/access.log.gz",
    "`synth`": "synth --family pareto --shape 2 --items 1000 --requests 200k -o {logs}/trace.csv",
    "`fit`": "fit {logs}/trace.csv -o {logs}/model.parquet",
    "`replay --model`": "replay {logs}/trace.csv --model {logs}/model.parquet",
    "`replay --by key -o`": "replay {traces}/access.log.gz --by key -o {logs}/report.html",
    "`tune` of nginx": "tune {logs}/nginx.log --config {logs}/nginx.conf",
    "`replay --ttl`": "replay {traces}/access.log.gz -c unlimited --ttl 5min",
    "`replay --route`": "replay {logs}/nginx.log {traces}/access.log.gz -p lru --route file,hash",
    "`sweep`": "sweep {traces}/bursty.csv.gz {traces}/regular.csv.gz -p s3-fifo,optimal",
}
_REPEATED = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        programs = Path(name) / "bin"
        run_process([sys.executable, "-m", "venv", name])
        pip = [programs / "pip", "install", "--quiet", f"git+{ROOT.as_uri()}"]
        seconds = run_process(pip, PYTHONPATH="").seconds
        runs = _first_runs([programs / "cachebench"], Path(name), "")
        print_table(
            f"First commands, after an install of {seconds:.0f} s",
            ["command", "first run, s", "second run, s"],
            ([label, f"{first:.2f}", f"{second:.2f}"] for label, first, second in runs),
        )


def first_command_rows() -> Iterator[list[str]]:
    """The same for `waiting`, from a wheel that is built with the libraries at hand."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder]
        yield ["building the wheel", f"{run_process(build).seconds:.0f}", "", "", "", "≤ 130 s"]
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(folder / "site")
        run_process([sys.executable, "-m", "compileall", "-q", folder / "site"])
        program = [sys.executable, "-P", "-m", "cachebench"]
        for label, first, second in _first_runs(program, folder, str(folder / "site")):
            times = f"{first:.2f}", "the second run", f"{second:.2f}", f"{first - second:+.1f} s"
            yield [f"first {label}", *times, "≤ 5 s"]


def _first_runs(
    program: list[object], folder: Path, site: str
) -> Iterator[tuple[str, float, float]]:
    """Each command's seconds with only the installed kernels, and then with those that it left."""
    run_process([sys.executable, ROOT / "traces" / "server_logs.py", folder])
    environment = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PYTHONPATH": site}

    def twice(command: list[object]) -> list[float]:
        shutil.rmtree(folder / "kernels", ignore_errors=True)
        return [run_process(command, **environment).seconds for _ in range(2)]

    for number, (label, text) in enumerate(COMMANDS.items()):
        words = (word.format(traces=ROOT / "traces", logs=folder) for word in shlex.split(text))
        command = [*program, *words]
        runs = [twice(command) for _ in range(5 if number < _REPEATED else 1)]
        first, second = map(median, zip(*runs, strict=True))
        yield label, first, second
