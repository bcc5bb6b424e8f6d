"""A process that does jobs, so that one which crashes or exhausts memory harms no other."""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from cachebench.support.workers.jobs import Failed

_THREAD_POOLS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Worker:
    """Starts on first use, and again after a crash. `serve` is the other end of its pipes.

    Unlike `multiprocessing`, it does not import the caller's script again, and it may be started
    by a Dask worker.
    """

    def __init__(self, folder: Path, cores: int) -> None:
        self._folder, self._cores = folder, cores
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: bytes) -> Any:
        """The value of a pickled `Job`, or `Failed`."""
        try:
            process = self._process = self._process or self._start()
        except OSError as error:
            return Failed(f"no worker could start in {self._folder}: {error}.")
        assert process.stdin and process.stdout
        try:
            pickle.dump((job, self._cores), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)
            self.close()
            return Failed(_cause_of_death(process.returncode), crashed=True)

    def kill(self) -> None:
        """Make a `run` in another thread return."""
        if process := self._process:
            process.kill()

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = dict.fromkeys(_THREAD_POOLS, str(self._cores)) | dict(os.environ)
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "cachebench.support.workers.serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            env=environment,
            start_new_session=True,  # Ctrl-C is the caller's to handle.
        )


def _cause_of_death(status: int) -> str:
    if status >= 0:
        return f"its worker stopped with the status {status}. Replay it alone to see why."
    return (
        f"its worker died ({signal.strsignal(-status)}), perhaps for lack of memory. "
        "Read less with --sample or --limit."
    )
