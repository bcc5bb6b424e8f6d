"""Data that is already in memory."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from cachebench.io.readers import as_trace, read_trace
from cachebench.support.errors import InputError
from tests.io.readers.writing import keys_of, skipped_of, times_of

BIG = 2**64 - 1
COLUMNS = {"time": [2.0, 1.0, 3.5], "key": ["b", "a", "b"], "size": [5, 1, 7]}


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pl.DataFrame,
        pl.LazyFrame,
        pd.DataFrame,
        lambda c: {n: np.array(v) for n, v in c.items()},
    ],
)
def test_frames_and_arrays_give_the_same_trace(make):
    trace = read_trace(make(COLUMNS))
    assert (keys_of(trace), times_of(trace)) == (["a", "b", "b"], [1, 2, 3.5])
    assert trace.size.tolist() == [1, 7]
    assert as_trace(trace) is trace


@pytest.mark.parametrize(
    "keys",
    [
        [BIG, BIG - 1, BIG],
        np.array([BIG, BIG - 1, BIG], np.uint64),
        pl.Series([BIG, BIG - 1, BIG], dtype=pl.UInt64),
        pd.Series([BIG, BIG - 1, BIG], dtype="UInt64"),
        pd.Series([BIG, BIG - 1, BIG], dtype="category"),
    ],
)
def test_an_array_of_keys_keeps_every_bit_and_has_no_clock(keys):
    trace = read_trace(keys)
    assert (keys_of(trace), trace.has_clock) == ([str(BIG), str(BIG - 1), str(BIG)], False)


def test_a_datetime_index_is_the_clock():
    index = pd.to_datetime(["2024-01-01 01:00:00+01:00", "2024-01-01 01:00:02+01:00"])
    trace = read_trace(pd.DataFrame({"url": ["a", "b"]}, index=index))
    assert times_of(trace) == [1_704_067_200, 1_704_067_202]


def test_nested_fields_lists_and_gaps_are_as_in_json():
    frame = pl.DataFrame({"t": [1, 2, None], "r": [{"ids": [1, 2]}, {"ids": [1]}, {"ids": [3]}]})
    trace = read_trace(frame, key_col="r.ids")
    assert keys_of(trace) == ["1", "2", "1"]
    assert skipped_of(trace) == [("no readable time in column t", 1, 3)]


def test_the_callers_arrays_are_left_alone():
    time, key = np.array([3.0, 1.0]), np.array([5, 6], np.int32)
    read_trace({"time": time, "key": key})
    assert (time.tolist(), key.tolist()) == ([3, 1], [5, 6])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"time": [1, 2], "key": ["a"]}, "equally long"),
        (np.zeros((2, 2)), "flat array"),
        (np.array([2.0**60]), "rounded"),
        (7, "Give a path, a frame or arrays"),
        ([], "empty"),
    ],
)
def test_data_that_is_no_trace_is_explained(source, message):
    with pytest.raises(InputError, match=message):
        read_trace(source)
