import numpy as np
import polars as pl
import pytest

from cachebench.support.errors import InputError
from cachebench.trace import Trace
from tests.helpers import make_trace


def test_requests_that_share_a_tick_are_spread_over_it_in_file_order():
    trace = make_trace("abcdef", times=[0, 0, 0, 0, 1, 5])
    assert trace.tick == 1
    assert trace.spread_time.tolist() == [0, 0.25, 0.5, 0.75, 1, 5]


def test_a_clock_without_ties_is_left_alone():
    trace = make_trace("abc", times=[0, 1, 3])
    assert trace.tick == 0
    assert trace.spread_time.tolist() == [0, 1, 3]


def test_the_head_knows_nothing_of_later_items():
    head = make_trace("abacd", sizes={"a": 1, "b": 2, "c": 3, "d": 4}).head(3)
    assert (head.keys.to_list(), head.size.tolist()) == (["a", "b"], [1, 2])
    assert head.counts.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("time", "item"),
    [
        ([], []),
        ([1, 0], [0, 1]),
        ([0, np.nan], [0, 1]),
        ([0, np.inf], [0, 1]),
        ([0, 1], [1, 0]),
        ([0, 1], [0, 7]),
        ([0, 1], [0, -1]),
        ([0], [0, 1]),
    ],
)
def test_malformed_arrays_never_reach_a_kernel(time, item):
    with pytest.raises(InputError):
        Trace(time, item, pl.Series(["a", "b"]))


def test_a_trace_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        make_trace("ab").item[0] = 5
