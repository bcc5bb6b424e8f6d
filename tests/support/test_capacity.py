import numpy as np
import pytest

from cachebench.support.capacity import parse_capacities, unit_warnings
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


def test_a_range_of_bytes_has_round_sizes():
    assert resolved("1GiB..4GiB:3") == [2**30, 2**31, 2**32]
    assert resolved("1MiB..1GiB:11") == [2**power for power in range(20, 31)]
    assert resolved("1MB..2MB:3") == [1_000_000, 1_410_000, 2_000_000]
    close = resolved("1000MiB..1001MiB:50")
    assert close == sorted(set(close))
    assert len(close) == 50


def test_bytes_may_be_spelled_as_servers_spell_them():
    assert resolved("32m,1g,6mb,6MB") == [32 << 20, 1 << 30, 6 << 20, 6_000_000]
    assert [c.in_bytes for c in parse_capacities("32m,64M,10k")] == [True, False, False]


def test_millions_of_items_are_doubted_only_if_the_trace_has_fewer():
    asked = parse_capacities("64M,10k,64m,64000001")
    [warning] = unit_warnings(asked, items=5000)
    assert "write 64MiB" in warning
    assert unit_warnings(asked, items=10**8) == []


def test_unlimited_holds_every_item():
    [capacity] = parse_capacities("unlimited")
    assert (capacity.is_unlimited, capacity.in_bytes, capacity.resolve(77)) == (True, False, 77)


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
