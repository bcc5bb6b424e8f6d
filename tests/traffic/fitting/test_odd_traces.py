import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.support.errors import InputError, OptionError
from tests.helpers import make_trace
from tests.traffic.fitting.traffic import fit_scale, renewal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SCANT = {
    "no item repeats": make_trace(range(500), np.arange(500.0)),
    "repeat only 2 times": make_trace("abab"),
    "the same time": make_trace("abc" * 50, np.zeros(150)),
    "ticks too few times": make_trace("abc" * 50, np.repeat([0.0, 1.0], 75)),
    "one item and no clock": make_trace("a" * 100),
}


@pytest.mark.parametrize("reason", SCANT)
def test_a_trace_with_no_timing_gets_counted_rates_and_says_why(reason):
    trace = SCANT[reason]
    fitted = fit_scale(trace)
    assert fitted.model.family.name == "poisson"
    assert np.ptp(fitted.model.rate / trace.counts) == pytest.approx(0)
    assert fitted.verdict.bound == "unknown"
    assert reason in fitted.warnings[0]
    assert "too little data" in repr(fitted)


def test_one_request_can_take_a_given_shape_but_not_fit_one():
    assert fit_scale(make_trace("a", [5.0]), family="pareto", shape=2).model.family.shape == 2
    with pytest.raises(InputError, match="--shape"):
        fit_scale(make_trace("a"), family="pareto")


def test_a_shape_needs_a_family():
    with pytest.raises(OptionError, match="--family"):
        fit_scale(make_trace("a"), family=None, shape=2)


def test_a_single_item_with_a_clock_is_fitted():
    fitted = fit_scale(renewal("erlang", 4, items=1, requests=5000))
    assert str(fitted.model.family) == "erlang 4"
    assert fitted.model.rate[0] == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("times", [None, np.arange(3000.0)])
def test_a_perfect_loop_is_regular(times):
    fitted = fit_scale(make_trace(np.arange(3000) % 50, times))
    assert fitted.traffic == "regular"
    assert fitted.model.rate == pytest.approx(1 / 50, rel=0.1)


def test_a_sample_of_the_keys_has_the_shape_of_the_whole():
    fitted = fit_scale(
        renewal("gamma", 0.5, items=2000, requests=100_000).to_polars(), sample="20%"
    )
    assert fitted.model.family.shape == pytest.approx(0.5, rel=0.05)
    assert "only the sampled keys" in repr(fitted)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.sampled_from([0, 1e-9, 1, 1, 3, 1e6]), st.integers(1, 30)),
        min_size=4,
        max_size=20,
    ),
    st.booleans(),
)
def test_any_trace_gets_finite_rates_within_their_intervals(runs, has_clock):
    keys, steps, lengths = zip(*runs, strict=True)
    times = np.cumsum(np.repeat(steps, lengths)) if has_clock else None
    fitted = fit_scale(make_trace(np.repeat(keys, lengths).tolist(), times))
    assert np.all((fitted.rate_low <= fitted.model.rate) & (fitted.model.rate <= fitted.rate_high))
    json.dumps(fitted.to_dict(), allow_nan=False)
