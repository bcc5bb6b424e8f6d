from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench.io.readers.fields.dates import parse_dates
from cachebench.io.readers.fields.numbers import parse_decimals
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.errors import InputError
from tests.io.readers.writing import keys_of, times_of, warnings_of

MOMENT = datetime(2024, 3, 25, 14, 5, 9, tzinfo=UTC).timestamp()


def table(*times, header="time"):
    return f"{header},key\n" + "".join(f'"{time}",k{n}\n' for n, time in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        "1711375509",
        "1711375509000",
        "1711375509000000",
        "1711375509000000000",
        "1.711375509E+9",
        "20240325140509",
        "20240325T140509Z",
        "2024-03-25T14:05:09Z",
        "2024-03-25 14:05:09",
        "2024-03-25 14:05:09,000",
        "2024-03-25T19:35:09+05:30",
        "2024-03-25 11:05:09-03",
        "2024-03-25 15:05:09 +0100 CET",
        "2024/03/25 14:05:09 UTC",
        "25/Mar/2024:07:05:09 -0700",
        "Mon, 25 Mar 2024 14:05:09 GMT",
        "Mon Mar 25 14:05:09 2024",
        "March 25, 2024 at 2:05:09 PM",
        "25.03.2024 14:05:09",
        "25/03/24 14:05:09",
        "3/25/2024 2:05:09 pm",
    ],
)
def test_each_notation_gives_the_same_moment(read, text):
    trace = read(table(text))
    assert (times_of(trace), trace.source.warnings) == ([MOMENT], ())


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)),
    st.integers(-14 * 4, 14 * 4),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f%z", "%d/%b/%Y:%H:%M:%S.%f %z", "%d/%m/%Y %I:%M:%S.%f %p %z"]
    ),
)
def test_dates_agree_with_the_standard_library(moment, quarters, layout):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    parsed = parse_dates(Cells.of_strings([moment.strftime(layout)]), is_day_first=True)
    microseconds = (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    assert (parsed.is_valid[0], parsed.digits[0], parsed.power[0]) == (
        True,
        microseconds * 1000,
        -9,
    )


@pytest.mark.parametrize(
    "text",
    [
        "2023-02-29 00:00:00",
        "2024-03-25 25:00:00",
        "2024-03-25 14:0",
        "2024-03",
        "2024-03-25 14:05 CST",
    ],
)
def test_impossible_cut_or_ambiguous_dates_are_not_read(text):
    assert not parse_dates(Cells.of_strings([text]), is_day_first=True).is_valid[0]


@given(st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30))
def test_a_written_float_comes_back_exactly(number):
    texts = [repr(number), f"{Decimal(repr(number)):f}"]
    assert parse_decimals(Cells.of_strings(texts)).to_floats().tolist() == [number, number]


@pytest.mark.parametrize(
    "stamp", ["171137550900000000{}", "1711375509.00000000{}", "2024-03-25T14:05:09.00000000{}Z"]
)
def test_nanoseconds_keep_their_order(read, stamp):
    assert keys_of(read(table(*map(stamp.format, (3, 1, 2))))) == ["k1", "k2", "k0"]


def test_a_stray_zero_does_not_blunt_nanoseconds(read):
    times = [0, *(1711375509 * 10**9 + n for n in (9, 8, 7, 6, 5))]
    assert keys_of(read(table(*times))) == ["k0", "k5", "k4", "k3", "k2", "k1"]


def test_nanoseconds_keep_their_order_three_months_after_the_start(read):
    start, months = 1711375509 * 10**9, 96 * 86400 * 10**9
    times = [start, *(start + months + n for n in (3, 2, 1))]
    assert keys_of(read(table(*times))) == ["k0", "k3", "k2", "k1"]


def test_equal_times_keep_file_order_and_offsets_may_mix(read):
    times = ["2024-03-25T15:00:00+01:00", "2024-03-25T13:30:00Z", "2024-03-25T09:00:00-05:00"]
    assert keys_of(read(table(*times))) == ["k1", "k0", "k2"]


def test_the_unit_comes_from_the_flag_or_the_columns_name(read):
    assert read(table(0, 1500, header="time_ms")).duration == 1.5
    assert read(table(0, 1500), time_unit="us").duration == 0.0015
    assert read(table(0, 1500)).source.time_unit == "s"


def test_day_or_month_first_is_asked_when_it_matters(read):
    log = table("01/02/2024 10:00", "02/02/2024 10:00")
    with pytest.raises(InputError, match=r"01/02/2024 10:00.*--time-format day-first"):
        read(log)
    assert read(log, time_format="day-first").duration == 86400
    assert read(log, time_format="month-first").duration == 31 * 86400
    assert read(log, time_format="%m/%d/%Y %H:%M").duration == 31 * 86400


def test_a_late_date_settles_day_or_month_first(read, small_chunks):
    assert read(table(*["02/01/2024 10:00"] * 300, "02/13/2024 10:00")).duration == 12 * 86400


def test_a_date_and_a_time_may_be_two_columns(read):
    assert times_of(read("date,time,key\n2024-03-25,14:05:09,a\n")) == [MOMENT]


@pytest.mark.parametrize(
    ("decimals", "step"), [(5, 7), (6, 61), (10, 3600), (10, 0.125), (8, 0.125)]
)
def test_a_spreadsheets_days_are_read_as_dates(read, decimals, step):
    moments = [MOMENT + step * n for n in range(40)]
    trace = read(table(*(round(moment / 86400 + 25569, decimals) for moment in moments)))
    assert times_of(trace) == pytest.approx(moments, abs=1e-3, rel=0)
    assert "--time-unit s" in warnings_of(trace)


def test_seconds_that_look_like_days_stay_seconds(read):
    assert read(table(*(round(45376 + 0.123457 * n, 6) for n in range(41)))).duration < 5


def test_numbers_that_could_be_days_or_seconds_are_warned_of(read):
    log = table(45376.5, 45376.75)
    assert "--time-unit d" in warnings_of(read(log))
    assert read(log, time_unit="d").duration == 6 * 3600


def test_a_stray_timestamp_is_warned_of(read):
    trace = read(table(0, *(MOMENT + n for n in range(20))))
    assert "stray timestamps on 1 request" in warnings_of(trace)


def test_mixed_units_are_warned_of(read):
    trace = read(table(*[int(MOMENT)] * 20, *[int(MOMENT) * 1000] * 15))
    assert "all are in one unit" in warnings_of(trace)


def test_a_time_of_day_that_passes_midnight_is_refused(read):
    assert read(table("23:59:50", "23:59:59"), time_format="%H:%M:%S").duration == 9
    with pytest.raises(InputError, match="clock starts again"):
        read(table("23:59:59", "00:00:01"), time_format="%H:%M:%S")


def test_a_column_that_is_no_clock_is_warned_of(read):
    assert "a latency" in warnings_of(read(table(*(n * 37 % 101 / 1000 for n in range(200)))))
