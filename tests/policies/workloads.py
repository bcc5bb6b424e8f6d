"""Small traces for property tests."""

import numpy as np
from hypothesis import strategies as st

from tests.helpers import make_trace


@st.composite
def traces(draw, most_items=30, most_requests=300, largest=12):
    """Skewed draws, repeats and loops, with sizes and with times that may tie."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    items, requests = draw(st.integers(1, most_items)), draw(st.integers(1, most_requests))
    requests = draw(st.sampled_from([requests, most_requests]))
    keys = (items * random.random(requests) ** draw(st.sampled_from([1, 2, 4]))).astype(int)
    loops = random.random(requests) < draw(st.sampled_from([0, 0.5, 0.95]))
    keys[loops] = np.arange(loops.sum()) % items
    times = np.round(np.cumsum(random.exponential(1, requests)), draw(st.sampled_from([0, 6])))
    return make_trace(keys.tolist(), times, random.integers(1, largest + 1, items))
