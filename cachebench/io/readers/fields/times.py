"""The time column: its notation, its unit and its origin, and the times that were kept."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from cachebench.io.readers.fields.dates import from_temporal, has_year, parse_dates, parse_formatted
from cachebench.io.readers.fields.numbers import Decimals, NumberReader
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import unit_in
from cachebench.io.readers.rows.table import Column, Table, as_cells
from cachebench.io.readers.scanning.cells import Cells, chosen, join
from cachebench.support.arrays import Flags, Floats
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError
from cachebench.support.spilling import GrowingArray, pieces
from cachebench.support.text import printable
from cachebench.trace import DATES

Stamps = Decimals | Floats

# Each unit in seconds, as a power of ten and a factor.
_UNITS = {
    "s": (0, 1),
    "ms": (-3, 1),
    "us": (-6, 1),
    "100ns": (-7, 1),
    "ns": (-9, 1),
    "min": (0, 60),
    "h": (0, 3600),
    "d": (0, 86400),
}
_ORDERS = {"day-first": True, "month-first": False}
_YEAR_1973, _YEAR_1990, _YEAR_2100 = 1e8, 6.3e8, 4.1e9
_SPREADSHEET_DAYS = (36526, 55000)
_SPREADSHEET_EPOCH = -25569 * 86400
_HALF_A_DAY = 43200
_PROBED_ROWS = 1000
# Dates with no year are read as of 2000, which has every day that any year has.
_YEARLESS = re.compile(r"([A-Z][a-z]{2},? )?[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d([.,]\d+)?")
_ZONE = re.compile(r":\d\d[.,\d]* ?(Z|[-+]\d\d|[A-Z]{3})")
_DAY, _LEAP_YEAR, _LEAP_DAY_2000 = 86400, 366 * 86400, 951_782_400


@dataclass
class _Timeline:
    origin: int | None = None
    kept: GrowingArray = field(default_factory=lambda: GrowingArray(np.float64))
    latest: Floats = field(default_factory=lambda: np.empty(0))


class TimeReader:
    """Reads the times of all the files of one trace, as seconds since one origin.

    Until a date shows whether days or months come first, both readings are carried along.
    """

    def __init__(self, options: Options) -> None:
        self._given_unit = options.time_unit and options.time_unit.replace("µ", "u")
        if self._given_unit is not None and self._given_unit not in _UNITS:
            raise OptionError(f"--time-unit {options.time_unit}: give one of {', '.join(_UNITS)}.")
        self._format = options.time_format
        if self._format is not None and self._format not in _ORDERS and "%" not in self._format:
            raise OptionError(
                f"--time-format {self._format}: give day-first, month-first, or a format such as "
                "'%d/%m/%Y %H:%M:%S'."
            )
        orders = [_ORDERS[self._format]] if self._format in _ORDERS else [True, False]
        self._timelines = {is_day_first: _Timeline() for is_day_first in orders}
        self._ambiguous_date: str | None = None
        self._latest_yearless: float | None = None
        self.is_local = True
        """Whether all times are dates that name no zone."""
        self.unit: str | None = None
        self.warnings: list[str] = []

    def begin(self, name: str, table: Table, column: str) -> None:
        """Get ready for a file, whose notation may differ from that of the last."""
        self._name, self._epoch = name, table.epoch
        self._stated_unit = self._given_unit or table.time_unit or unit_in(column)
        self._numbers = NumberReader(table.has_decimal_comma or None)
        self._is_settled = self._is_yearless = False
        self._digits: int | None = None

    def read(self, column: Column) -> Flags:
        """Read a batch, and say which rows have a time. `keep` then takes those that count."""
        if not isinstance(column, Cells) and not (
            column.dtype.is_numeric() or column.dtype.is_temporal()
        ):
            column = as_cells(column)
        if not self._is_settled:
            self._settle(column)
        if self.unit == DATES and isinstance(column, Cells):
            if self._is_yearless:
                column = join([column, chosen(["2000"], np.zeros(len(column)))], " ")
            readings = self._read_dates(column)
        else:
            readings = dict.fromkeys(self._timelines, self._read_numbers(column))
        for order, stamps in readings.items():
            timeline = self._timelines[order]
            timeline.latest = self._since_origin(stamps, timeline)
        has_time = np.abs(timeline.latest) < 1e30
        if self._is_yearless and has_time.any():
            self._count_years(timeline.latest[has_time], has_time)
        return has_time

    @property
    def knows_the_year(self) -> bool:
        return self._latest_yearless is None

    def keep(self, rows: Flags | slice) -> None:
        for timeline in self._timelines.values():
            timeline.kept.extend(timeline.latest[rows])

    def first_kept(self) -> float:
        timeline = next(iter(self._timelines.values()))
        return float(timeline.kept.array()[0]) + (timeline.origin or 0)

    def finish(self) -> tuple[Floats, int]:
        """The kept times, and their origin."""
        timeline, *others = self._timelines.values()
        time = timeline.kept.finish()
        for other in others:
            question = (
                f"{self._ambiguous_date}: no date shows whether the day or the month comes first. "
                "Pass --time-format day-first or --time-format month-first."
            )
            if np.ptp(_extreme_differences(time, other.kept.finish())) > 1:
                raise InputError(question)
            if other.origin != timeline.origin:
                self.warnings.append(f"{question} Only the calendar date depends on it.")
        is_cyclic = "%" in (self._format or "") and not has_year(self._format or "")
        if is_cyclic and min(_extreme_differences(time[1:], time[:-1]), default=0) < -_HALF_A_DAY:
            raise InputError(
                f"--time-format {self._format} has no year, and the log's clock starts again, so "
                "its requests cannot be ordered. Split the log there, or pass --time-col none."
            )
        if not self.knows_the_year:
            _close_leap_days(time, timeline.origin or 0)
        return time, timeline.origin or 0

    def _count_years(self, time: Floats, rows: Flags) -> None:
        """Put each date in the year that brings it nearest to the one before."""
        before = time[0] if self._latest_yearless is None else self._latest_yearless
        years = np.cumsum(np.rint(np.diff(time, prepend=before) / _LEAP_YEAR))
        time = time - years * _LEAP_YEAR
        self._latest_yearless = float(time[-1])
        for timeline in self._timelines.values():
            timeline.latest[rows] = time

    def _settle(self, column: Column) -> None:
        """Choose between dates and numbers, and the numbers' unit."""
        if isinstance(column, Cells):
            probe = column[np.flatnonzero(~column.is_empty)[:_PROBED_ROWS]]
            numbers = self._numbers.read(probe)
            # 20240131120000 is a number too, but as a count of any unit it is far from today.
            may_be_compact = not self._stated_unit and (probe.length == 14).all()
            dates = 0
            if may_be_compact or not numbers.is_valid.all():  # Else spare compiling their parser.
                dates = max(parse_dates(probe, order).is_valid.sum() for order in (True, False))
            is_compact = may_be_compact and dates == len(probe) > 0
            if not numbers.is_valid.all() and "%" not in (self._format or ""):
                first = probe[:20].texts()
                self._is_yearless = 2 * sum(bool(_YEARLESS.fullmatch(t)) for t in first) > len(
                    first
                )
            is_dated = bool(self._format) or dates > numbers.is_valid.sum() or is_compact
            is_dated |= self._is_yearless
            has_zone = any(map(_ZONE.search, probe[:1].texts()))
            values = numbers.to_floats()
        else:
            is_dated = column.dtype.is_temporal()
            has_zone = bool(getattr(column.dtype, "time_zone", None))
            values = (
                column.drop_nulls().head(_PROBED_ROWS).to_physical().cast(pl.Float64).to_numpy()
            )
        values = values[np.isfinite(values)]
        self._is_settled = is_dated or len(values) > 0
        self.is_local &= (is_dated and not has_zone) or not self._is_settled
        self.unit = DATES if is_dated else self._stated_unit or self._guess_unit(values)
        has_one_reading = (
            not isinstance(column, Cells) or not is_dated or "%" in (self._format or "")
        )
        if has_one_reading and self._is_settled and self._ambiguous_date is None:
            self._timelines = dict([next(iter(self._timelines.items()))])

    def _guess_unit(self, values: Floats) -> str:
        """Seconds, unless the numbers make a date of our time in a finer unit."""
        if len(values) == 0:
            return "s"
        typical = _median(values)
        unit = (
            "s" if typical < 1e11 else "ms" if typical < 1e14 else "us" if typical < 1e17 else "ns"
        )
        seconds = typical * 10.0 ** _UNITS[unit][0]
        is_serial = _SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1]
        if is_serial and (digits := _digits_of_seconds(values)) is not None:
            self._epoch, self._digits = _SPREADSHEET_EPOCH, digits
            self.warnings.append(
                f"{self._name}: times such as {typical:.6f} were read as a spreadsheet's days. "
                "If they are seconds, pass --time-unit s."
            )
            return "d"
        if is_serial and (values % 1).any():
            self.warnings.append(
                f"{self._name}: times such as {typical:.6f} were read as seconds. "
                "If they are a spreadsheet's days, pass --time-unit d."
            )
        elif (unit != "s" and seconds < _YEAR_1990) or seconds > _YEAR_2100:
            self.warnings.append(
                f"{self._name}: times such as {typical:.0f} are no date of our time in any unit, "
                f"and were read as {unit}. If that is wrong, pass --time-unit."
            )
        return unit

    def _read_numbers(self, column: Column) -> Stamps:
        if isinstance(column, Cells) or column.dtype.is_decimal():
            return self._numbers.read(as_cells(column))
        if column.dtype.is_temporal():
            return from_temporal(column)
        if column.dtype.is_float():
            return column.cast(pl.Float64).to_numpy()
        column = column.cast(pl.Int64, strict=False)
        digits, is_valid = (
            c.to_numpy(writable=True) for c in (column.fill_null(0), column.is_not_null())
        )
        return Decimals(digits, np.zeros(len(column), np.int64), is_valid)

    def _read_dates(self, cells: Cells) -> dict[bool, Stamps]:
        if self._format and self._format not in _ORDERS:
            return dict.fromkeys(self._timelines, parse_formatted(cells, self._format))
        readings = {order: parse_dates(cells, order) for order in self._timelines}
        if len(readings) > 1:
            day_first, month_first = readings[True], readings[False]
            lead = int(day_first.is_valid.sum()) - int(month_first.is_valid.sum())
            differs = day_first.is_valid & (day_first.digits != month_first.digits)
            if lead:
                del self._timelines[lead < 0], readings[lead < 0]
            elif self._ambiguous_date is None and differs.any():
                example = printable(cells.text(int(differs.argmax())), 40)
                self._ambiguous_date = f"{self._name} has times such as {example}"
        return dict(readings)

    def _since_origin(self, stamps: Stamps, timeline: _Timeline) -> Floats:
        shift, factor = _UNITS.get(self.unit or DATES, (0, 1))

        def seconds_since(origin: int) -> Floats:
            if factor != 1:
                counted = stamps.to_floats() if isinstance(stamps, Decimals) else stamps
                seconds = counted * factor - origin
                return seconds if self._digits is None else seconds.round(self._digits)
            if isinstance(stamps, Decimals):
                return stamps.to_floats(shift, origin)
            return (stamps - origin * 10.0**-shift) / 10.0**-shift

        if timeline.origin is None:
            origin = _choose_origin(seconds_since(0), self.unit)
            timeline.origin = None if origin is None else origin + self._epoch
        return seconds_since((timeline.origin or 0) - self._epoch)


def _close_leap_days(time: Floats, origin: int) -> None:
    """A log with no year had no 29 February, unless it has a line of that day."""
    since = origin - _LEAP_DAY_2000
    if not any(((time[piece] + since) % _LEAP_YEAR < _DAY).any() for piece in pieces(len(time))):
        first = (time[0] + since) // _LEAP_YEAR
        for piece in pieces(len(time)):
            time[piece] -= _DAY * ((time[piece] + since) // _LEAP_YEAR - first)


def _digits_of_seconds(days: Floats) -> int | None:
    """To how many decimals of a second these days are exact; None if they seem to be no days.

    Days land on whole seconds or milliseconds. So must any number of few decimals.
    """
    decimals = next((n for n in range(11) if (days.round(n) == days).all()), 10)
    rounding = 0.51 * 86400 * 10.0**-decimals
    for digits, least_decimals in ((0, 5), (3, 9)):
        strays = np.abs(days * 86400 - (days * 86400).round(digits))
        if decimals >= least_decimals and strays.max() <= rounding:
            return digits
    is_whole_log = len(days) < _PROBED_ROWS  # As seconds, it would be over in less than one.
    return 3 if decimals >= 5 and is_whole_log and np.ptp(days) < 1 else None


def _extreme_differences(left: Floats, right: Floats) -> list[float]:
    """Some values of `left - right`, among them the least and the greatest."""
    differences = (left[piece] - right[piece] for piece in pieces(len(left)))
    return [extreme for part in differences for extreme in (part.min(), part.max())]


def _median(values: Floats) -> float:
    """`np.median` loads all of `numpy.ma`, which a short replay would notice."""
    return float(np.sort(values)[[(len(values) - 1) // 2, len(values) // 2]].mean())


def _choose_origin(seconds: Floats, unit: str | None) -> int | None:
    """The first whole second, strays apart; or 0 for seconds so small that they need no help."""
    seconds = seconds[np.abs(seconds) < 1e15]
    if len(seconds) == 0:
        return None
    typical = _median(seconds)
    if typical <= 0 or (unit == "s" and typical < _YEAR_1973):
        return 0
    return math.floor(float(seconds[seconds >= typical - _YEAR_1973].min()))
