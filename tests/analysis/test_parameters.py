import pytest

from cachebench import inspect_trace, read_trace
from cachebench.analysis.parameters import tracking_cost
from tests.trace.test_what_ifs import random_log


@pytest.mark.parametrize("seed", range(2))
def test_a_parameter_costs_the_keys_that_dropping_it_would_merge(seed):
    trace = read_trace(random_log(seed))
    costs = inspect_trace(trace).parameters
    assert {("page",), (), ("fbclid",)} <= {cost.names for cost in costs}
    for cost in costs:
        changed = inspect_trace(trace, drop_params=cost.names, sort_params=not cost.names)
        assert cost.misses == trace.items - changed.items
    tracking = tracking_cost(trace)
    assert set(tracking.names) == {"utm_*", "fbclid"} and tracking in costs


def test_a_parameter_that_changes_the_size_is_told_from_one_that_does_not():
    keys = ["/a", "/a?page=2", "/a?gclid=x", "/a?gclid=y", "/b?id=1"]
    result = inspect_trace({"key": keys, "size": [5, 9, 5, 5, 7]})
    assert [(c.names, c.is_tracking, c.misses, c.other_sizes) for c in result.parameters] == [
        (("gclid",), True, 2, 0),
        (("page",), False, 1, 1),
    ]
    assert "gclid (tracking)" in repr(result)
