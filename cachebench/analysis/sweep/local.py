"""Traces side by side on this machine."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from cachebench.analysis.sweep.study import Failed, Outcome, Stamps, Study, stamp_files
from cachebench.analysis.sweep.worker import Worker

_POLL_SECONDS = 0.1  # Under polars' handler of Ctrl-C, a wait with no limit would never wake.


class Machine:
    def __init__(self, study: Study, cores: int) -> None:
        self._study, self._cores = study, cores

    def stamps(self, names: Sequence[str]) -> Stamps:
        return stamp_files(self._study.folder, names)

    def run(self, names: Sequence[str]) -> Generator[Outcome, None, None]:
        """A trace that crashed in company is tried again alone."""
        workers = min(self._cores, len(names))
        again = []
        for outcome in self._side_by_side(names, workers):
            if isinstance(outcome, Failed) and outcome.crashed and workers > 1:
                again.append(outcome.name)
            else:
                yield outcome
        yield from self._side_by_side(again, 1)

    def _side_by_side(self, names: Sequence[str], count: int) -> Generator[Outcome, None, None]:
        """A worker gets its next trace only once its last outcome has been taken, and so saved."""
        if not names:
            return
        workers = [Worker(self._study, self._cores // count) for _ in range(count)]
        idle, waiting = list(workers), deque(names)
        busy: dict[Future[Outcome], Worker] = {}
        threads = ThreadPoolExecutor(count)
        try:
            while waiting or busy:
                while waiting and idle:
                    worker = idle.pop()
                    busy[threads.submit(worker.run, waiting.popleft())] = worker
                for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                    idle.append(busy.pop(future))
                    yield future.result()
        finally:
            while not all(future.done() for future in busy):  # One may still be starting.
                for worker in workers:
                    worker.kill()
                wait(busy, _POLL_SECONDS)
            for worker in workers:
                worker.close()
            threads.shutdown(wait=False)
