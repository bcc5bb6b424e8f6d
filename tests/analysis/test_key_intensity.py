from dataclasses import replace

import numpy as np
import pytest

from cachebench import fit_key, replay
from tests.helpers import ROOT, cli
from tests.traffic.fitting.traffic import renewal

LOG = ROOT / "tests" / "released" / "log.csv"


def test_under_pareto_gaps_the_intensity_is_the_formula_of_the_age():
    key = fit_key(renewal("pareto", 2, requests=5000), "40", family="pareto", shape=2)
    latest = key.request_times[np.searchsorted(key.request_times, key.time + 1e-12) - 1]
    rate = key.row["rate"]
    assert key.intensity == pytest.approx(2 * rate / (1 + rate * (key.time - latest)), rel=1e-3)
    assert key.to_polars()["requests"][-1] == key.row["requests"] == len(key.request_times)


@pytest.mark.parametrize(("family", "capacity"), [("erlang", "5kB"), ("markov", 3)])
def test_the_keys_hits_add_up_to_those_of_the_threshold_policy(family, capacity):
    trace = renewal("erlang", 4, items=6, requests=1500)
    trace = replace(trace, size=np.arange(1, 7) * 500)
    [score] = replay(trace, capacity, "threshold:price=0", family=family).scores
    hits = sum(fit_key(trace, key, capacity, family=family).hits for key in trace.keys)
    assert hits == pytest.approx(score.requests - score.misses, rel=0.02)


def test_the_command_shows_a_key_and_draws_it(tmp_path):
    key = cli("fit", LOG, "--family", "poisson", "--json").json["hottest"][0]["key"]
    flags = ("--key", key, "--family", "poisson", "-o", tmp_path / "key.svg")
    finished = cli("fit", LOG, *flags, "-o", tmp_path / "key.json")
    assert f"{key} has" in finished.out and "- the threshold" in finished.out
    assert "threshold" in (tmp_path / "key.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--key", "absent"), "the log has no such key. Give one exactly, as in"),
        (("--key", "a", "--sample", "50%"), "Leave out --sample"),
        (("--key", "a", "-c", "1,2"), "one capacity"),
        (("-c", "1%"), "Name a key"),
    ],
)
def test_a_key_that_cannot_be_shown_is_refused(flags, message):
    finished = cli("fit", LOG, *flags)
    assert finished.status == 2 and message in finished.err
