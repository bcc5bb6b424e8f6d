"""Runs jobs in other processes, here or on a Dask cluster, so that one that dies harms no other.

jobs             what a job and a runner are
local, cluster   the two runners
process, serve   the two ends of the process that does a job
"""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from cachebench.support.workers.jobs import Failed, Job, Runner, Stamps
from cachebench.support.workers.local import Machine

__all__ = ["Failed", "Job", "Runner", "Stamps", "open_runner"]


def open_runner(scheduler: str | None, cores: int) -> AbstractContextManager[Runner]:
    """`cores` are shared by all jobs on this machine, and are each job's on a cluster."""
    if scheduler is None:
        return nullcontext(Machine(Path.cwd(), cores))
    from cachebench.support.workers.cluster import connect

    return connect(scheduler, Path.cwd(), cores)
