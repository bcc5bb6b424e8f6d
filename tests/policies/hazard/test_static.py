import numpy as np
import polars as pl

from cachebench import Model, replay
from cachebench.traffic.models.families import make_family
from tests.helpers import make_trace


def misses(trace, rates, capacity):
    model = Model(make_family("poisson"), pl.Series(list(rates)), np.array([*rates.values()]), 1.0)
    return replay(trace, capacity, "static", model=model).scores[0].misses


def test_static_keeps_the_highest_rates_from_their_first_request_on():
    assert misses(make_trace("abcabcabb"), {"a": 1, "b": 3, "c": 2}, 2) == 3 + 1 + 1


def test_a_key_that_is_never_requested_still_takes_its_place():
    assert misses(make_trace("aaaa"), {"a": 1, "z": 2}, 1) == 4


def test_with_bytes_static_ranks_by_rate_over_size():
    trace = make_trace("abcabc", sizes={"a": 4, "b": 2, "c": 2})
    assert misses(trace, {"a": 3, "b": 2, "c": 2}, "4B") == 4
