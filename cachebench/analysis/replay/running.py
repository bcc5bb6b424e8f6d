"""Runs policies side by side on threads, with progress, and stops them all if one fails."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cachebench.analysis.replay.beliefs import ModelSource
from cachebench.analysis.replay.fleets.nodes import replay_fleet
from cachebench.analysis.replay.score import Score
from cachebench.simulator.buffers import DONE, STOP
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.simulator.validity import valid_outcome
from cachebench.support.arrays import Integers
from cachebench.support.compiled import seconds_compiling
from cachebench.support.progress import previews, task

_POLL_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class _Job:
    """One policy, on one run or on several that it replays in one pass."""

    name: str
    policy: Policy
    runs: dict[int, Run]
    progress: Integers = field(default_factory=lambda: np.zeros(2, np.int64))


def run_grid(
    policies: dict[str, Policy],
    runs: Sequence[Run],
    score: Callable[[str, int, Outcome, float], Score],
    threads: int | None,
    source: ModelSource,
) -> list[Score]:
    """Replay each policy on each run, and return the scores, run by run.

    `score` gets the policy's name, the run's index, the outcome and the seconds that it took. It is
    called at once, since outcomes are too large to hold. A fit may take long, so the policies
    that need none are replayed meanwhile.
    """
    requests = runs[0].trace.requests
    scores: dict[tuple[str, int], Score] = {}
    jobs: list[_Job] = []
    pool = ThreadPoolExecutor(threads or available_cores())

    def work(job: _Job) -> None:
        for index, outcome, seconds in _timed_outcomes(job, source):
            found = scores[job.name, index] = score(job.name, index, outcome, seconds)
            if not found.failure:
                preview(f"{found.miss_ratio:.4f}  {job.name} at {found.capacity}")
        job.progress[DONE] = requests

    def submit(runs: Sequence[Run], needs_beliefs: bool) -> set[Future[Any]]:
        names = [name for name in policies if policies[name].basis.needs_beliefs == needs_beliefs]
        names.sort(key=lambda name: not policies[name].is_quick)
        added = [job for name in names for job in _plan(name, policies[name], runs)]
        jobs.extend(added)
        return {pool.submit(work, job) for job in added}

    try:
        with previews() as preview, task("Replaying", len(policies) * len(runs)) as update:
            believed = pool.submit(source.foreknowledge, runs[0])
            waiting = {believed, *submit(runs, needs_beliefs=False)}
            while waiting:
                finished, waiting = wait(waiting, _POLL_SECONDS, FIRST_COMPLETED)
                for future in finished:
                    future.result()
                if believed in finished:
                    informed = [replace(run, beliefs=believed.result().beliefs) for run in runs]
                    waiting |= submit(informed, needs_beliefs=True)
                update(sum(len(job.runs) * min(job.progress[DONE] / requests, 1) for job in jobs))
    finally:
        for job in jobs:
            job.progress[STOP] = True
        pool.shutdown(wait=False, cancel_futures=True)
    return [scores[name, index] for index in range(len(runs)) for name in policies]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _plan(name: str, policy: Policy, runs: Sequence[Run]) -> Iterator[_Job]:
    for kind in dict.fromkeys((run.in_bytes, run.setup) for run in runs):
        alike = {i: run for i, run in enumerate(runs) if (run.in_bytes, run.setup) == kind}
        if len(alike) > 1 and kind[1].fleet is None and policy.shares_work(list(alike.values())):
            yield _Job(name, policy, alike)
        else:
            yield from (_Job(name, policy, {index: run}) for index, run in alike.items())


def _timed_outcomes(job: _Job, source: ModelSource) -> Iterator[tuple[int, Outcome, float]]:
    runs = [replace(run, progress=job.progress) for run in job.runs.values()]
    start = _working_clock()
    policy = job.policy
    if runs[0].setup.fleet is not None:
        outcomes = (replay_fleet(policy, run, source) for run in runs)
    else:
        own = policy.replay_curve(runs) if len(runs) > 1 else map(policy.replay, runs)
        outcomes = (valid_outcome(policy, *pair) for pair in zip(runs, own, strict=True))
    for index, outcome in zip(job.runs, outcomes, strict=True):
        yield index, outcome, _working_clock() - start
        start = _working_clock()


def _working_clock() -> float:
    return time.perf_counter() - seconds_compiling()
