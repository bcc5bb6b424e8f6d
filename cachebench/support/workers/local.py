"""Jobs side by side on this machine."""

import pickle
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

from cachebench.support.workers.jobs import Failed, Job, Stamps, Value, stamp_files
from cachebench.support.workers.process import Worker

_POLL_SECONDS = 0.1  # Under polars' handler of Ctrl-C, a wait with no limit would never wake.


class Machine:
    def __init__(self, folder: Path, cores: int) -> None:
        self._folder, self._cores = folder, cores

    def stamps(self, names: Sequence[str]) -> Stamps:
        return stamp_files(self._folder, names)

    def run(
        self, jobs: Mapping[str, Job[Value]]
    ) -> Generator[tuple[str, Value | Failed], None, None]:
        """A job that crashed beside others is tried again alone."""
        workers = min(self._cores, len(jobs))
        again = {}
        with closing(self._side_by_side(jobs, workers)) as coming:
            for name, value in coming:
                if isinstance(value, Failed) and value.crashed and workers > 1:
                    again[name] = jobs[name]
                else:
                    yield name, value
        yield from self._side_by_side(again, 1)

    def _side_by_side(
        self, jobs: Mapping[str, Job[Value]], count: int
    ) -> Generator[tuple[str, Value | Failed], None, None]:
        """A worker gets its next job only once its last value has been taken, and so saved."""
        if not jobs:
            return
        workers = [Worker(self._folder, self._cores // count) for _ in range(count)]
        idle, waiting = list(workers), deque(jobs)
        busy: dict[Future[Value | Failed], tuple[str, Worker]] = {}
        threads = ThreadPoolExecutor(count)
        try:
            while waiting or busy:
                while waiting and idle:
                    name, worker = waiting.popleft(), idle.pop()
                    busy[threads.submit(worker.run, pickle.dumps(jobs[name]))] = name, worker
                for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                    name, worker = busy.pop(future)
                    idle.append(worker)
                    yield name, future.result()
        finally:
            while not all(future.done() for future in busy):  # One may still be starting.
                for worker in workers:
                    worker.kill()
                wait(busy, _POLL_SECONDS)
            for worker in workers:
                worker.close()
            threads.shutdown(wait=False)
