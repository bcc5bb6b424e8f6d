"""Jobs on a dask.distributed cluster. Only they and their values travel: workers read the files."""

import logging
import pickle
import secrets
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from cachebench.support import progress
from cachebench.support.errors import CachebenchError, OptionError
from cachebench.support.version import __version__
from cachebench.support.workers.jobs import Failed, Job, Stamps, Value, stamp_files
from cachebench.support.workers.process import Worker

try:
    import distributed
except ImportError as error:
    raise OptionError(
        "--scheduler needs Dask. Install the extra `cluster` from cachebench's source folder or "
        "git URL, as in: pip install './path/to/source[cluster]'"
    ) from error

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5


class _Client(distributed.Client):
    def __del__(self) -> None:
        """Dask's own would hold up the exit for a client that never connected, then complain."""


class Cluster:
    def __init__(self, client: Any, address: str, folder: Path, cores: int) -> None:
        self._client, self._address, self._folder, self._cores = client, address, folder, cores

    def stamps(self, names: Sequence[str]) -> Stamps:
        """The files as a worker sees them: this machine need not see them at all."""
        if not names:
            return {}
        with self._explained():
            self._check_workers()
            task = self._client.submit(stamp_files, self._folder, names, pure=False)
            stamps: Stamps = task.result()
        return stamps

    def run(
        self, jobs: Mapping[str, Job[Value]]
    ) -> Generator[tuple[str, Value | Failed], None, None]:
        """Dask gives a lost worker's jobs to the others."""
        name_of = {f"job-{secrets.token_hex(16)}": name for name in jobs}
        with self._explained():
            self._check_workers()
            pickled = [pickle.dumps(job) for job in jobs.values()]
            terms = {"folder": self._folder, "cores": self._cores, "version": __version__}
            tasks = self._client.map(_run, pickled, key=list(name_of), **terms)
            done = distributed.as_completed(tasks, self._client.loop)  # type: ignore[no-untyped-call]
            for task in done:
                try:
                    value = task.result()
                except distributed.KilledWorker:
                    value = Failed("each Dask worker that it was given to died.")
                except ImportError:  # The worker joined after the check, and lacks this module.
                    value = Failed(f"its Dask worker does not have cachebench {__version__}.")
                yield name_of[task.key], value

    def _check_workers(self) -> None:
        if not self._client.nthreads():
            progress.notice(f"Waiting for a worker to join {self._address}.")
            self._client.wait_for_workers(1)
        # A lambda travels by value, so it runs even where this package is missing.
        found = self._client.run(lambda: __import__("cachebench").__version__, on_error="return")
        for worker, version in found.items():
            if isinstance(version, ImportError | AttributeError | str) and version != __version__:
                has = f"has version {version} of" if isinstance(version, str) else "cannot import"
                raise CachebenchError(
                    f"the Dask worker {worker} {has} cachebench. Install version {__version__} on "
                    "every worker, from the same source folder or git URL as here."
                )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A client that has closed fails in all manner of ways.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise CachebenchError(
                f"--scheduler {self._address}: the connection was lost. Once the cluster is back, "
                "run the same command to resume."
            ) from error


@contextmanager
def connect(address: str, folder: Path, cores: int) -> Iterator[Cluster]:
    if not address.strip():  # Given nothing, Dask would start a cluster of its own.
        raise OptionError("--scheduler is empty. Give an address such as tcp://10.0.0.5:8786.")
    try:
        client = _new_client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise OptionError(
            f"--scheduler {address}: no Dask scheduler answers there. Check the address, "
            "which looks like tcp://10.0.0.5:8786, and that `dask scheduler` is running."
            + (f"\nDask says: {error}" if str(error) else "")
        ) from error
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # It would tell of a lost connection with a traceback.
    try:
        with closing(client):
            yield Cluster(client, address, folder, cores)
    finally:
        log.setLevel(level)


def _new_client(address: str) -> Any:
    """Dask alone would wait for ever on a port that accepts the connection and says nothing."""
    client: Future[Any] = Future()

    def start() -> None:
        try:
            made = _Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
            client.set_result(made)
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=start, daemon=True).start()
    return client.result(_CONNECT_SECONDS + 1)


def _run(job: bytes, folder: Path, cores: int, version: str) -> Any:
    if version != __version__:
        return Failed(f"its Dask worker has cachebench {__version__}, not {version}.")
    host = distributed.get_worker()
    task = host.state.tasks[host.get_current_task()]
    with closing(Worker(folder, cores)) as worker, ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(worker.run, job)
        while not wait([outcome], _POLL_SECONDS).done:
            if task.state == "cancelled":  # The caller has gone, and Dask cannot stop a task.
                worker.kill()
        return outcome.result()
