import pickle

import pytest

from cachebench.support.workers import serve
from cachebench.support.workers.process import Worker
from tests.analysis.sweep.support import write_log


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """Three small logs in the current folder."""
    monkeypatch.chdir(tmp_path)
    return [write_log(f"{name}.csv", seed) for seed, name in enumerate("abc")]


@pytest.fixture
def replayed(monkeypatch):
    """The names of the traces that get replayed, which happens in this process, for speed."""
    names = []

    def run(worker, job):
        names.append(pickle.loads(job).args[1])
        return serve.attempt(job, 1)

    monkeypatch.setattr(Worker, "run", run)
    return names
