import numpy as np
import pytest

from cachebench import inspect_trace, read_trace
from tests.helpers import shared

AT = np.linspace(0, 1, 20_000)


def inspected(chance, seed=0):
    hits = np.random.default_rng(seed).random(len(AT)) < chance
    log = {"time": 1_700_000_000 + np.arange(len(AT)), "key": np.arange(len(AT)) % 7}
    return inspect_trace(read_trace(log | {"cache_status": np.where(hits, "HIT", "MISS")}))


@pytest.mark.parametrize(("before", "after", "when"), [(0.5, 0.8, 0.37), (0.9, 0.83, 0.8)])
def test_a_step_is_named_with_its_time_and_both_levels(before, after, when):
    result = inspected(np.where(when > AT, before, after))
    step = result.to_dict()["step"]
    assert step["time"] == pytest.approx(when * len(AT), abs=150)
    assert (step["before"], step["after"]) == pytest.approx((before, after), abs=0.015)
    verb = "rose" if after > before else "fell"
    assert f"{verb} from {step['before']:.1%}" in " ".join(repr(result).split())


def test_a_step_is_found_in_a_log_that_starts_cold():
    step = inspected(np.where(AT < 0.6, 0.6, 0.8) * (1 - np.exp(-AT / 0.02))).step
    assert step.request == pytest.approx(0.6 * len(AT), abs=150)


@pytest.mark.parametrize(
    "chance",
    [
        0.6,
        0.4 + 0.3 * AT,
        0.6 + 0.15 * np.sin(2 * np.pi * AT),
        0.6 + 0.15 * np.sin(6 * np.pi * AT),
        0.8 * (1 - np.exp(-AT / 0.05)),
        0.8 * (1 - np.exp(-AT / 0.2)),
        np.where(abs(AT - 0.5) < 0.05, 0.3, 0.7),
    ],
    ids=["steady", "drift", "a day", "days", "cold start", "slow start", "a dip"],
)
def test_other_changes_are_no_step(chance):
    assert [inspected(chance, seed).step for seed in range(3)] == [None] * 3


def test_a_real_servers_cold_start_is_no_step():
    assert inspect_trace(shared("servers/nginx-a1.log.xz")).step is None
