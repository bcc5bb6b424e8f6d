import pytest

from cachebench.analysis.sweep import serve
from cachebench.analysis.sweep.worker import Worker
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

    def run(worker, name):
        names.append(name)
        return serve._attempt(worker._study, name, 1)

    monkeypatch.setattr(Worker, "run", run)
    return names
