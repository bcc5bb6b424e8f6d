"""Margins are held against the whole log's figures, over samples that differ by the keys' names."""

import numpy as np
import polars as pl
import pytest

from cachebench import replay
from tests.helpers import real_trace
from tests.traffic.fitting.traffic import renewal


def samples(log, capacity, share, count):
    """The errors of each sample's two estimates, and their margins."""
    truth = replay(log, capacity, "lru").to_polars().row(0, named=True)
    salted = (log.with_columns(key=pl.col("key") + f"#{salt}") for salt in range(count))
    rows = pl.concat(replay(one, capacity, "lru", sample=share).to_polars() for one in salted)
    return [
        (np.abs(rows[name].to_numpy() - truth[name]), rows[f"{name}_error"].to_numpy())
        for name in ("miss_ratio", "byte_miss_ratio")
    ]


def sized(spread):
    trace = renewal("pareto", 2, items=8000, requests=40_000, zipf=0.7)
    size = np.random.default_rng(0).lognormal(9, spread, trace.items).astype(int) + 1
    return trace.to_polars().with_columns(size=size[trace.item])


@pytest.mark.parametrize(("spread", "capacity"), [(0.5, 1000), (2.5, 1000), (1.5, "20MB")])
def test_margins_hold_the_truth_and_are_not_idle(spread, capacity):
    for errors, margins in samples(sized(spread), capacity, "20%", 20):
        assert np.count_nonzero(errors > margins) <= 2
        assert np.median(margins) < 8 * np.sqrt(np.mean(errors**2))


def test_margins_hold_on_a_log_with_a_few_vast_files():
    for errors, margins in samples(real_trace("apache").to_polars(), 149, "30%", 20):
        assert np.count_nonzero(errors > margins) <= 2


def test_a_doubtful_byte_miss_ratio_is_warned_of_even_where_the_miss_ratio_is_sound():
    steady, wild = (replay(sized(spread), 4000, "lru", sample="70%") for spread in (0.1, 3))
    assert steady.warnings == ()
    assert ["byte miss ratio" in warning for warning in wild.warnings] == [True]


def test_a_whole_log_has_no_margins():
    row = replay(sized(1), 100, "lru").to_dict()["results"][0]
    assert (row["miss_ratio_error"], row["byte_miss_ratio_error"]) == (None, None)
