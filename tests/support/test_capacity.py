import numpy as np
import pytest

from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import OptionError


def resolved(capacities, items=100):
    return [capacity.resolve(items) for capacity in parse_capacities(capacities)]


def test_a_share_rounds_down_exactly_and_to_at_least_one():
    assert resolved("29%,57%,0.1%,100%") == [29, 57, 1, 100]


def test_items_and_bytes_mix_in_one_list():
    capacities = parse_capacities(["10k,64MiB", 7])
    assert [(c.resolve(1), c.in_bytes) for c in capacities] == [
        (10_000, False),
        (2**26, True),
        (7, False),
    ]


def test_numpy_integers_are_capacities():
    assert resolved(np.array([3, 5])) == [3, 5]


def test_a_range_is_log_spaced_and_includes_both_ends():
    assert resolved("10..10k:4") == [10, 100, 1000, 10_000]
    curve = resolved("0.1%..50%", items=10**6)
    assert (len(curve), curve[0], curve[-1]) == (12, 1000, 500_000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0", "must hold something"),
        ("0%", "must hold something"),
        ("-5", "not a capacity"),
        ("0.1", "not a capacity"),
        ("", "not a capacity"),
        ("150%", "at most 100%"),
        ("1e30", "too large"),
        ("50%..1%", "rises"),
        ("1%..1GB", "one kind"),
        ("1..10:1", "points"),
    ],
)
def test_a_bad_capacity_is_refused_with_its_cause(text, cause):
    with pytest.raises(OptionError, match=cause):
        parse_capacities(text)
