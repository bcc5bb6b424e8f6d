from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cachebench.support import spilling
from cachebench.support.sorting import sort_stably


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=60), st.integers(1, 9))
def test_merging_pieces_is_numpys_stable_sort(numbers, piece):
    values = np.array(numbers, np.float64)
    with mock.patch.object(spilling, "PIECE", piece):
        order = sort_stably(values)
    assert order.tolist() == np.argsort(numbers, kind="stable").tolist()
    assert values.tolist() == sorted(numbers)
