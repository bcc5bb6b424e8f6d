from fractions import Fraction

import pytest

from cachebench.support.errors import OptionError
from cachebench.support.units import (
    format_bytes,
    format_duration,
    parse_bytes,
    parse_count,
    parse_duration,
    require_count,
    require_share,
)


@pytest.mark.parametrize(
    ("text", "count"),
    [("1000", 1000), ("10k", 10_000), ("2.5M", 2_500_000), ("1e6", 10**6), ("1_000", 1000)],
)
def test_counts_take_decimal_suffixes(text, count):
    assert parse_count(text) == count


@pytest.mark.parametrize("text", ["", "-1", "1.5", "1m", "nan", "inf", "1e999", "10%", "1MB"])
def test_other_text_is_not_a_count(text):
    assert parse_count(text) is None


def test_binary_and_decimal_bytes_differ():
    assert (parse_bytes("1MiB"), parse_bytes("1MB"), parse_bytes("1.5 kB")) == (2**20, 10**6, 1500)


def test_durations_are_seconds():
    assert [parse_duration(text) for text in ("500ms", "30min", "1h", "30")] == [
        0.5,
        1800,
        3600,
        None,
    ]


def test_a_share_is_exact_in_either_spelling():
    assert require_share("29%", "--x") == require_share(0.29, "--x") == Fraction(29, 100)


@pytest.mark.parametrize(("check", "value"), [(require_share, "101%"), (require_count, "0")])
def test_a_bad_quantity_names_its_flag(check, value):
    with pytest.raises(OptionError, match=f"--flag {value}"):
        check(value, "--flag")


def test_quantities_print_in_a_fitting_unit():
    assert [format_bytes(count) for count in (1, 1536, 2**26)] == ["1 B", "1.5 KiB", "64 MiB"]
    assert [format_duration(s) for s in (0, 0.002, 90, 7200)] == ["0 s", "2 ms", "90 s", "2 h"]
