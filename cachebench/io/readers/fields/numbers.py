"""Decimal numbers, read without passing through a float."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cachebench.io.readers.scanning.bytewise import (
    DOT,
    EACH_BYTE,
    LOWER_CASE,
    MINUS,
    PLUS,
    ZERO,
    Bytes,
    byte_at,
    is_digit,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.compiled import inline, kernel, multiply_add, word_at
from cachebench.support.deferred import pl

_MAX_POWER = 80
_LETTER_E = ord("e")
_LOW_HALVES = 0x0F * EACH_BYTE
_ROOM_FOR_A_DIGIT = (2**63 - 2**11) // 10
_WHOLE_POWERS = 10 ** np.arange(19)
# Each power of ten as the sum of two floats, which holds it to 32 digits.
_POWERS = np.array(
    [
        (float(power), float(power - Fraction(float(power))))
        for power in (Fraction(10) ** n for n in range(-2 * _MAX_POWER, 2 * _MAX_POWER))
    ]
)

_FEW_CELLS = 1024
_COMMA_IS_DECIMAL = r"^[-+]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}|\d{1,3}(\.\d{3})+),\d+)([eE].*)?$"
_POINT_IS_DECIMAL = r"\d{4}\.\d*[1-9]|\.\d{4}"
_COMMA_GROUPS = r"^[-+]?\d{1,3}(,\d{3})+(,\d{3}|\.\d+)$"
_GROUPED = r"^[-+]?\d{{1,3}}({mark}\d{{3}})+({point}\d+)?$"


@dataclass(frozen=True, eq=False)
class Decimals:
    """The numbers `digits · 10^power`, to 18 or 19 significant digits."""

    digits: Integers
    power: Integers
    is_valid: Flags

    @classmethod
    def empty(cls, count: int) -> Decimals:
        return cls(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.bool_))

    def to_floats(self, shift: int = 0, origin: int = 0) -> Floats:
        """The nearest floats to `number · 10^shift − origin`; NaN where there is no number."""
        floats = np.empty(len(self.digits))
        _to_floats(self.digits, self.power, self.is_valid, shift, origin, floats)
        return floats


def parse_decimals(cells: Cells) -> Decimals:
    """Numbers as programs write them: `12`, `-0.5`, `1.5e-7`."""
    numbers = Decimals.empty(len(cells))
    _parse(cells.data, cells.start, cells.end, numbers.digits, numbers.power, numbers.is_valid)
    return numbers


def parse_counts(cells: Cells) -> Floats:
    """The same as floats, which is fastest for small whole numbers."""
    counts = np.empty(len(cells))
    are_small = _parse_counts(cells.data, cells.start, cells.end, counts)
    return counts if are_small else parse_decimals(cells).to_floats()


class NumberReader:
    """Reads a column of numbers that may have decimal commas or grouped thousands.

    `1,234` could be either, so it counts as a number only once the file has shown which.
    """

    def __init__(self, has_decimal_comma: bool | None) -> None:
        self._has_decimal_comma = has_decimal_comma
        self._has_grouping_points: bool | None = None

    def read(self, cells: Cells) -> Decimals:
        numbers = parse_decimals(cells)
        if numbers.is_valid.all():
            return numbers
        rest = np.flatnonzero(~numbers.is_valid & ~cells.is_empty & ~cells.is_in(["-"]))
        # Times of day are no numbers in any spelling, and are not worth loading polars for.
        if len(rest) > _FEW_CELLS or not all(":" in text for text in cells[rest].texts()):
            mended = parse_decimals(Cells.of_text(self._respell(cells[rest].to_polars())))
            numbers.digits[rest], numbers.power[rest] = mended.digits, mended.power
            numbers.is_valid[rest] = mended.is_valid
        return numbers

    def read_whole(self, cells: Cells) -> Floats:
        """Counts. Beside decimal commas, one such as `1.037` shows that points group thousands."""
        counts = np.empty(len(cells))
        if _parse_counts(cells.data, cells.start, cells.end, counts):
            return counts
        counts = self.read(cells).to_floats()
        if self._has_decimal_comma and self._has_grouping_points is None and (counts % 1 > 0).any():
            text = cells.to_polars()
            self._has_grouping_points = not text.str.contains(_POINT_IS_DECIMAL).any()
        if self._has_grouping_points:
            counts = parse_decimals(Cells.of_text(self._respell(cells.to_polars()))).to_floats()
        return counts

    def _respell(self, text: pl.Series) -> pl.Series:
        text = text.str.strip_chars()
        if self._has_decimal_comma is None:
            decimal, groups = (
                text.str.contains(p).sum() for p in (_COMMA_IS_DECIMAL, _COMMA_GROUPS)
            )
            self._has_decimal_comma = decimal > groups if decimal or groups else None
        mark, point = {True: (".", ","), False: (",", "."), None: ("", ".")}[
            self._has_decimal_comma
        ]
        marks = rf"[{mark}\s'’]"
        is_grouped = text.str.contains(_GROUPED.format(mark=marks, point=f"[{point}]"))
        text = text.str.replace_all(marks, "").zip_with(is_grouped, text)
        return text.str.replace(point, ".", literal=True)


@kernel
def _parse(
    data: Bytes, start: Integers, end: Integers, digits: Integers, power: Integers, is_valid: Flags
) -> None:
    for row in range(len(start)):
        stop = end[row]
        first, sign = _read_sign(data, start[row], stop)
        at, number, scale = _read_digits(data, first, stop, 0)
        count = at - first
        if at < stop and byte_at(data, at) == DOT:
            first = at + 1
            at, number, dropped = _read_digits(data, first, stop, number)
            count += at - first
            scale -= at - first - dropped
        if at < stop and byte_at(data, at) | LOWER_CASE == _LETTER_E:
            first, direction = _read_sign(data, at + 1, stop)
            at, exponent, _ = _read_digits(data, first, min(stop, first + 4), 0)
            count *= at > first
            scale += direction * exponent
        digits[row], power[row] = sign * number, scale
        is_valid[row] = count > 0 and at == stop and abs(scale) <= _MAX_POWER


@kernel
def _parse_counts(data: Bytes, start: Integers, end: Integers, counts: Floats) -> bool:
    """Whether every cell is 1 to 8 digits. If so they are read, with no branch on their lengths."""
    for row in range(len(start)):
        length = end[row] - start[row]
        if not 0 < length <= 8:
            return False
        word = (word_at(data, start[row]) ^ ZERO * EACH_BYTE) << 8 * (8 - length)
        if not _are_digits(word):
            return False
        counts[row] = _value_of(word)
    return True


@inline
def _are_digits(word: int) -> bool:
    """Whether each of eight bytes is below 10."""
    return not (word | (word & _LOW_HALVES) + (16 - 10) * EACH_BYTE) & ~_LOW_HALVES


@inline
def _value_of(word: int) -> int:
    """The number whose eight digits are these bytes, the lowest byte first."""
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10000 + (word >> 32)) & 0xFFFFFFFF


@inline
def _read_sign(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    byte = byte_at(data, at)
    if at < stop and byte in (MINUS, PLUS):
        return at + 1, -1 if byte == MINUS else 1
    return at, 1


@inline
def _read_digits(data: Bytes, at: int, stop: int, number: int) -> tuple[int, int, int]:
    """Append digits to `number`. Return where they end, the number, and how many did not fit."""
    while at + 8 <= stop and number < 10**10:
        word = word_at(data, at) ^ ZERO * EACH_BYTE
        if not _are_digits(word):
            break
        number = number * 10**8 + _value_of(word)
        at += 8
    dropped = 0
    while at < stop and is_digit(byte_at(data, at)):
        if number < _ROOM_FOR_A_DIGIT:
            number = number * 10 + byte_at(data, at) - ZERO
        else:
            dropped += 1
        at += 1
    return at, number, dropped


@kernel
def _to_floats(
    digits: Integers, power: Integers, is_valid: Flags, shift: int, origin: int, floats: Floats
) -> None:
    for row in range(len(digits)):
        number, places = digits[row], -power[row] - shift
        if not is_valid[row]:
            floats[row] = np.nan
        elif origin > 0 and number >= 0 and 0 <= places <= 18 and origin * _ten_to(places) < 9.2e18:
            floats[row] = _scaled(number - origin * _WHOLE_POWERS[places], -places)
        else:
            floats[row] = _scaled(number, -places) - origin


@inline
def _ten_to(power: int) -> float:
    return float(_POWERS[power + 2 * _MAX_POWER, 0])


@inline
def _scaled(number: int, power: int) -> float:
    """`number · 10^power`, worked to twice a float's precision so that it rounds correctly."""
    low = number & 0x7FF if abs(number) >> 53 else 0
    high, scale = float(number - low), _ten_to(power)
    product = high * scale
    error = multiply_add(high, scale, -product)
    return float(product + (error + low * scale + number * _POWERS[power + 2 * _MAX_POWER, 1]))
