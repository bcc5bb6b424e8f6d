"""Dates as logs and spreadsheets write them -> seconds since 1970. A date with no zone is UTC."""

from __future__ import annotations

import re

import numpy as np

from cachebench.io.readers.fields.numbers import Decimals
from cachebench.io.readers.scanning.bytewise import (
    COLON,
    COMMA,
    DOT,
    LOWER_CASE,
    MINUS,
    PLUS,
    ZERO,
    Bytes,
    are_same,
    byte_at,
    is_digit,
    is_letter,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import inline, kernel
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError


def _codes(words: str) -> Integers:
    return np.array([int.from_bytes(word.encode()) for word in words.split()])


_MONTHS = _codes("jan feb mar apr may jun jul aug sep oct nov dec")
_FILLERS = _codes("mon tue wed thu fri sat sun t at st nd rd th z ut utc gmt")
_HALF_DAYS = _codes("am pm")
# Only the abbreviations that name one zone: CST, IST and BST each name several.
_ZONES = _codes("est edt cdt mst mdt pst pdt wet wes cet ces eet ees jst")
_ZONE_HOURS = np.array([-5, -4, -5, -7, -6, -8, -7, 0, 1, 1, 2, 2, 3, 9])
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_SEPARATORS = tuple(b" -/.,:_[]")
_INVALID = -(2**62)
_POWER_OF_UNIT = {"ms": -3, "us": -6, "ns": -9}


def parse_dates(cells: Cells, is_day_first: bool) -> Decimals:
    """`is_day_first` settles dates such as 01/02/2024, and no others."""
    times = Decimals.empty(len(cells))
    parts = np.empty(3, np.int64)
    outputs = times.digits, times.power, times.is_valid
    _parse(cells.data, cells.start, cells.end, is_day_first, parts, *outputs)
    return times


def parse_formatted(cells: Cells, time_format: str) -> Decimals:
    """Dates in a strftime format. One with no year, or no day, is given a fixed one."""
    text, layout = cells.to_polars(), re.sub(r"\.%f", "%.f", time_format)
    if not has_year(layout):
        has_day = re.search("%-?[dej]", layout)
        text = ("2000 " if has_day else "2000-01-01 ") + text
        layout = ("%Y " if has_day else "%F ") + layout
    try:
        layout = layout.replace("%z", "%#z")
        return from_temporal(text.str.to_datetime(layout, time_unit="ns", strict=False))
    except pl.exceptions.PolarsError as error:
        raise OptionError(
            f"--time-format {time_format}: give day-first, month-first, or a format such as "
            "'%d/%m/%Y %H:%M:%S'."
        ) from error


def has_year(time_format: str) -> bool:
    return bool(re.search("%-?[YyFDsc+Gxv]", time_format))


def from_temporal(column: pl.Series) -> Decimals:
    if column.dtype == pl.Date:
        column = column.cast(pl.Datetime("ms"))
    power = _POWER_OF_UNIT[getattr(column.dtype, "time_unit", "ns")]
    digits = column.to_physical().fill_null(0).to_numpy(writable=True)
    return Decimals(
        digits, np.full(len(column), power), column.is_not_null().to_numpy(writable=True)
    )


@kernel
def _parse(
    data: Bytes,
    start: Integers,
    end: Integers,
    is_day_first: bool,
    parts: Integers,
    digits: Integers,
    power: Integers,
    is_valid: Flags,
) -> None:
    seconds, nanoseconds = _INVALID, 0
    for row in range(len(start)):
        if row == 0 or not _is_repeat(data, start, end, row):
            seconds, nanoseconds = _read_date(data, start[row], end[row], is_day_first, parts)
        is_valid[row] = seconds > _INVALID // 2
        if abs(seconds) < 9 * 10**9:
            digits[row], power[row] = seconds * 10**9 + nanoseconds, -9
        else:
            digits[row], power[row] = seconds, 0


@inline
def _is_repeat(data: Bytes, start: Integers, end: Integers, row: int) -> bool:
    length = end[row] - start[row]
    is_as_long = length == end[row - 1] - start[row - 1]
    return is_as_long and are_same(data, start[row], data, start[row - 1], length)


@inline
def _read_date(
    data: Bytes, at: int, end: int, is_day_first: bool, parts: Integers
) -> tuple[int, int]:
    """Seconds and nanoseconds. Takes numbers, words, a time of day and an offset as they come."""
    count, month, is_year_first, clock, nanoseconds, offset = 0, 0, False, -1, 0, 0
    has_offset = False
    while at < end:
        byte = byte_at(data, at)
        if is_digit(byte):
            after, number = _read_number(data, at, end, 14)
            width, is_dated = after - at, count + (month > 0) == 3
            if count == 0 and width in (8, 14):
                day, time = divmod(number, 10 ** (width - 8))
                parts[0], parts[1], parts[2] = day // 10000, day // 100 % 100, day % 100
                count, is_year_first, clock = 3, True, _compact_clock(time) if width > 8 else -1
            elif clock == -1 and is_dated and width == 6:
                clock = _compact_clock(number)
                after, nanoseconds = _read_fraction(data, after, end)
            elif clock == -1 and width <= 2 and after < end and byte_at(data, after) == COLON:
                after, clock = _read_clock(data, after, end, number)
                after, nanoseconds = _read_fraction(data, after, end)
            elif not is_dated and count < 3 and width in (1, 2, 4):
                is_year_first |= count == 0 and width == 4
                is_day_first |= count == 0 and after < end and byte_at(data, after) == DOT
                parts[count] = number if width < 4 else -number
                count += 1
            else:
                return _INVALID, 0
            at = after
        elif is_letter(byte):
            at, word = _read_word(data, at, end)
            if _index(_MONTHS, word) >= 0 and month == 0:
                month = _index(_MONTHS, word) + 1
            elif _index(_HALF_DAYS, word) >= 0 and 0 <= clock < 13 * 3600:
                clock = clock % (12 * 3600) + _index(_HALF_DAYS, word) * 12 * 3600
            elif _index(_ZONES, word) >= 0 and not has_offset:
                offset = _ZONE_HOURS[_index(_ZONES, word)] * 3600
            elif _index(_FILLERS, word) < 0 and not has_offset:
                return _INVALID, 0
        elif byte in (PLUS, MINUS) and clock >= 0 and not has_offset:
            at, offset = _read_offset(data, at, end)
            has_offset = True
        elif byte in _SEPARATORS:
            at += 1
        else:
            return _INVALID, 0
    if count + (month > 0) != 3 or clock < -1 or abs(offset) > 18 * 3600:
        return _INVALID, 0
    days = _days(parts, month, is_year_first, is_day_first)
    return (_INVALID if days == _INVALID else days * 86400 + max(clock, 0) - offset), nanoseconds


@inline
def _days(parts: Integers, month: int, is_year_first: bool, is_day_first: bool) -> int:
    """Days since 1970. A part is negative if it was written with four digits."""
    if month:
        year, day = (parts[0], parts[1]) if is_year_first else (parts[1], parts[0])
    elif is_year_first:
        year, month, day = parts[0], parts[1], parts[2]
    elif is_day_first:
        day, month, year = parts[0], parts[1], parts[2]
    else:
        month, day, year = parts[0], parts[1], parts[2]
    year = year + (2000 if year < 69 else 1900) if 0 <= year < 100 else abs(year)
    if not 1 <= month <= 12:
        return _INVALID
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (is_leap and month == 2):
        return _INVALID
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 + (is_leap and month > 2)
    return int((year - 1970) * 365 + leap_days - 477 + _DAYS_BEFORE[month - 1] + day - 1)


@inline
def _read_number(data: Bytes, at: int, end: int, widest: int) -> tuple[int, int]:
    number, stop = 0, min(end, at + widest)
    while at < stop and is_digit(byte_at(data, at)):
        number = number * 10 + byte_at(data, at) - ZERO
        at += 1
    return at, number


@inline
def _read_clock(data: Bytes, colon: int, end: int, hour: int) -> tuple[int, int]:
    at, minute = _read_number(data, colon + 1, end, 2)
    second, is_whole = 0, at == colon + 3
    if at < end and byte_at(data, at) == COLON:
        at, second = _read_number(data, at + 1, end, 2)
        is_whole = at == colon + 6
    return at, _compact_clock(hour * 10000 + minute * 100 + second) if is_whole else _INVALID


@inline
def _compact_clock(time: int) -> int:
    """The seconds in a time of day that is written as the number hhmmss."""
    hour, minute, second = time // 10000, time // 100 % 100, time % 100
    is_valid = time <= 240000 and minute < 60 and second <= 60
    return hour * 3600 + minute * 60 + second if is_valid else _INVALID


@inline
def _read_fraction(data: Bytes, at: int, end: int) -> tuple[int, int]:
    nanoseconds, worth = 0, 10**8
    if at < end and byte_at(data, at) in (DOT, COMMA):
        at += 1
        while at < end and is_digit(byte_at(data, at)):
            nanoseconds += (byte_at(data, at) - ZERO) * worth
            worth //= 10
            at += 1
    return at, nanoseconds


@inline
def _read_offset(data: Bytes, sign: int, end: int) -> tuple[int, int]:
    at, hours = _read_number(data, sign + 1, end, 2)
    if at == sign + 1:
        return at, _INVALID
    at, minutes = _read_number(data, at + (at < end and byte_at(data, at) == COLON), end, 2)
    seconds = hours * 3600 + minutes * 60
    return at, -seconds if byte_at(data, sign) == MINUS else seconds


@inline
def _read_word(data: Bytes, first: int, end: int) -> tuple[int, int]:
    """Where the word ends, and the code of its first three letters."""
    at, code = first, 0
    while at < end and is_letter(byte_at(data, at)):
        if at < first + 3:
            code = code << 8 | byte_at(data, at) | LOWER_CASE
        at += 1
    return at, code


@inline
def _index(codes: Integers, code: int) -> int:
    for index in range(len(codes)):
        if codes[index] == code:
            return index
    return -1
