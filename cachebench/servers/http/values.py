"""A variable's value for many requests at once. Work is done once for each distinct text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cachebench.servers.http.columns import first_rows, is_repeated, repeated
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.errors import InputError

Unknown = NDArray[np.uint32] | np.uint32
"""For each request, or for all: a bit for each input that a value rests on and the log lacks."""

KNOWN: Unknown = np.uint32(0)
MAX_TEXT_BYTES, MAX_BYTES_A_TEXT = 64 << 20, 4 << 10


class LimitError(InputError):
    """A configuration asks for too much. Whoever knows the place adds it."""


@dataclass(frozen=True, eq=False)
class Condition:
    holds: Flags
    unknown: Unknown = KNOWN

    def __invert__(self) -> Condition:
        return Condition(~self.holds, self.unknown)

    def __and__(self, other: Condition) -> Condition:
        """Where either is surely false, it does not matter what the other rests on."""
        unknown = self.unknown | other.unknown
        if unknown.any() and not (may_hold := self.may_hold & other.may_hold).all():
            unknown = unknown * may_hold if may_hold.any() else KNOWN
        return Condition(self.holds & other.holds, unknown)

    def __or__(self, other: Condition) -> Condition:
        return ~(~self & ~other)

    @property
    def may_hold(self) -> Flags:
        if self.unknown.ndim:
            return np.asarray(self.holds | (self.unknown != 0))
        return np.ones_like(self.holds) if self.unknown else self.holds


@dataclass(frozen=True, eq=False)
class Values:
    codes: Items
    """Each request's place in `texts`."""
    texts: pl.Series
    """Null stands for a header that is absent."""
    unknown: Unknown = KNOWN

    @staticmethod
    def constant(text: str | None, rows: int, unknown: Unknown = KNOWN) -> Values:
        return Values(repeated(np.int32(0), rows), pl.Series([text], dtype=pl.String), unknown)

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Integers) -> Values:
        codes = repeated(np.int32(0), len(rows)) if len(self.texts) == 1 else self.codes[rows]
        return Values(codes, self.texts, unknown_of(self.unknown, rows))

    def resting_on(self, unknown: Unknown) -> Values:
        return replace(self, unknown=self.unknown | unknown)

    def compact(self) -> Values:
        """Without the texts that no request has."""
        if len(self.texts) == 1:
            return self
        codes, used = renumber(self.codes, len(self.texts))
        texts = self.texts if len(used) == len(self.texts) else self.texts.gather(used)
        return Values(codes, texts, self.unknown)

    def distinct(self) -> Values:
        """With equal codes for equal texts."""
        used = self.compact()
        if len(used.texts) == 1:
            return used
        rows = pl.DataFrame({"text": used.texts}).with_row_index()
        first = rows.select(pl.col("index").first().over("text")).to_series().to_numpy()
        return Values(first.astype(np.int32)[used.codes], used.texts, self.unknown).compact()

    def map(self, change: Callable[[pl.Series], pl.Series]) -> Values:
        used = self.compact()
        return replace(used, texts=change(used.texts))

    def each(self, change: Callable[[str], str | None]) -> Values:
        """As `map`, in Python. An absent header stays so."""
        return self.map(
            lambda texts: pl.Series([t if t is None else change(t) for t in texts], dtype=pl.String)
        )

    def test(self, holds: Callable[[pl.Series], pl.Series]) -> Condition:
        used = self.compact()
        found = holds(used.texts).fill_null(False).to_numpy()
        by_row = np.full(len(self), found[0]) if len(found) == 1 else found[used.codes]
        return Condition(by_row, self.unknown)

    def numbers(self, parse: Callable[[str], float] | None = None) -> Floats:
        """NaN where there is none. They cannot be written to."""
        used = self.compact()
        if parse is None:
            numbers = used.texts.cast(pl.Float64, strict=False).to_numpy()
        else:
            numbers = np.array([np.nan if text is None else parse(text) for text in used.texts])
        numbers = numbers.astype(np.float64)
        return repeated(numbers, len(self)) if len(numbers) == 1 else numbers[used.codes]

    def or_empty(self) -> Values:
        return replace(self, texts=self.texts.fill_null(""))

    def where(self, condition: Condition, other: Values) -> Values:
        """These values where `condition` holds, and elsewhere `other`'s."""
        holds = condition.holds
        if holds.all() or not holds.any():
            return (self if holds.all() else other).resting_on(condition.unknown)
        codes = np.where(holds, self.codes, other.codes + np.int32(len(self.texts)))
        unknown = unknown_where(holds, self.unknown, other.unknown)
        texts = pl.concat([self.texts, other.texts], rechunk=True)
        return Values(codes, texts, unknown | condition.unknown).compact()


def unknown_of(unknown: Unknown, rows: Integers | Flags) -> Unknown:
    return unknown[rows] if isinstance(unknown, np.ndarray) and unknown.ndim else unknown


def unknown_where(holds: Flags, chosen: Unknown, otherwise: Unknown) -> Unknown:
    if not holds.any() or np.all(chosen == otherwise):
        return otherwise
    return np.where(holds, chosen, otherwise)


def renumber(codes: NDArray[Any], limit: int) -> tuple[Items, Integers]:
    """`codes`, all below `limit`, numbered from 0 without gaps; and each new number's old one."""
    if len(codes) and (is_repeated(codes) or codes.min() == codes.max()):
        return np.zeros(len(codes), np.int32), codes[:1].astype(np.int64)
    if limit > min(8 * len(codes) + 64, 2**31):
        used, renumbered = np.unique(codes, return_inverse=True)
        return renumbered.astype(np.int32), used
    is_used = first_rows(codes, limit) >= 0
    if is_used.all():
        return codes.astype(np.int32, copy=False), np.arange(limit)
    return (np.cumsum(is_used, dtype=np.int32) - 1)[codes], np.flatnonzero(is_used)


def combinations(*columns: NDArray[Any]) -> tuple[Items, Integers]:
    """A number for each distinct row of these columns of codes, and the first row of each."""
    limits = [int(column.max(initial=0)) + 1 for column in columns]
    widest, *others = sorted(range(len(columns)), key=lambda place: -limits[place])
    codes, used = renumber(columns[widest], limits[widest])
    count = len(used)
    for column, limit in ((columns[at], limits[at]) for at in others if limits[at] > 1):
        if np.array_equal(column, columns[widest]):
            continue
        # One column mostly follows from another, so only the exceptions are sorted.
        usual = np.empty(count, column.dtype)
        usual[codes] = column
        if len(odd := np.flatnonzero(usual.take(codes) != column)):
            further, used = renumber(codes[odd] * np.int64(limit) + column[odd], count * limit)
            codes = codes.copy()
            codes[odd], count = further + count, count + len(used)
    return codes, first_rows(codes, count)


def aligned(parts: Sequence[Values]) -> tuple[Items, list[pl.Series], Unknown]:
    """The distinct combinations of `parts`: each request's, and each part's text in them."""
    varying = [part.codes for part in parts if len(part.texts) > 1]
    codes, example = combinations(*varying or [parts[0].codes])
    texts = [part.texts.gather(part.codes[example]) for part in parts]
    return codes, texts, reduce(np.bitwise_or, (part.unknown for part in parts))


def joined(parts: Sequence[Values]) -> Values:
    if len(parts) == 1:
        return parts[0]
    codes, texts, unknown = aligned(parts)
    require_room(sum(int(t.str.len_bytes().cast(pl.Int64).sum()) for t in texts), len(texts[0]))
    whole = pl.select(pl.concat_str(texts, ignore_nulls=True)).to_series()
    return Values(codes, whole, unknown)


def compared(one: Values, other: Values) -> Condition:
    """Whether they are the same text. An absent header equals nothing."""
    codes, (left, right), unknown = aligned([one, other])
    return Condition((left == right).fill_null(False).to_numpy()[codes], unknown)


def gathered(parts: Sequence[tuple[Integers, Values]], rows: int) -> Values:
    """The values of some rows each, put together. Other rows are empty."""
    codes, unknown, texts, count = np.zeros(rows, np.int32), KNOWN, [pl.Series([""])], 1
    if any(values.unknown.any() for _, values in parts):
        unknown = np.zeros(rows, np.uint32)
    for places, values in parts:
        used = values.compact()
        codes[places] = used.codes + count
        texts.append(used.texts)
        count += len(used.texts)
        if isinstance(unknown, np.ndarray):
            unknown[places] = values.unknown
    return Values(codes, pl.concat(texts, rechunk=True), unknown)


def rows_by_code(codes: NDArray[Any]) -> list[tuple[int, Integers]]:
    """Each code that occurs, with the rows that have it."""
    if not len(codes) or codes.min() == codes.max():
        return [(int(code), np.arange(len(codes))) for code in codes[:1]]
    narrow = codes.astype(np.int16) if codes.max() < 2**15 else codes  # These sort by radix.
    order = np.argsort(narrow, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    return [(int(codes[rows[0]]), rows) for rows in np.split(order, starts)]


def require_room(text_bytes: int, texts: int) -> None:
    if text_bytes > MAX_TEXT_BYTES + MAX_BYTES_A_TEXT * texts:
        raise LimitError(
            f"its values grow beyond the limit of {MAX_TEXT_BYTES >> 20} MiB, and "
            f"{MAX_BYTES_A_TEXT >> 10} KiB for each distinct one. Check that none doubles itself."
        )
