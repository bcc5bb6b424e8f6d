from functools import partial

import numpy as np
import pytest

from cachebench.caching import driver
from cachebench.caching.flights import Flight


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def uncompiled(monkeypatch):
    """Spares a compilation for each policy, and checks every index."""
    monkeypatch.setattr(driver, "bind", lambda kernel, *given: partial(kernel.py_func, *given))
    with np.errstate(over="ignore"):
        yield


@pytest.fixture
def instant_refetches(monkeypatch):
    monkeypatch.setattr(Flight, "start", Flight.run)
