"""Cache capacities: items, a share of the items, bytes, or unlimited; one, a list, or a range."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from cachebench.support.errors import OptionError
from cachebench.support.units import parse_bytes, parse_count, parse_share

Capacities = str | int | Iterable[str | int]

DEFAULT_CAPACITY = "10%"
REPORT_CAPACITIES = "0.1%,0.2%,0.5%,1%,2%,3%,5%,7%,10%,20%,30%,50%"
_RANGE_POINTS = 12
_MOST_RANGE_POINTS = 1000
_LARGEST = 2**53


@dataclass(frozen=True)
class Capacity:
    """A capacity as asked for, before the catalogue's size is known."""

    amount: Fraction
    unit: Literal["items", "share", "bytes", "unlimited"]
    spelled: str = field(default="", compare=False)

    @property
    def is_unlimited(self) -> bool:
        return self.unit == "unlimited"

    @property
    def in_bytes(self) -> bool:
        return self.unit == "bytes"

    def resolve(self, items: int) -> int:
        """The number of items or bytes, for a catalogue of `items`."""
        is_relative = self.unit in ("share", "unlimited")
        return max(1, int(self.amount * items if is_relative else self.amount))


def unit_warnings(capacities: Iterable[Capacity], items: int) -> list[str]:
    """For each `64M` that is more than all `items`, and so was probably meant as bytes."""
    return [
        f"-c {one.spelled} means {int(one.amount):,} items, and the trace has only {items:,}. "
        f"For bytes, write {one.spelled}iB."
        for one in capacities
        if one.unit == "items" and one.spelled.endswith(("M", "G")) and one.amount > items
    ]


def parse_capacities(capacities: Capacities) -> list[Capacity]:
    """Read `1%,10k,64MiB`. `0.1%..50%` is a log-spaced range, and `0.1%..50%:30` has 30 points."""
    given = capacities if isinstance(capacities, Iterable) else [capacities]
    text = given if isinstance(given, str) else ",".join(map(str, given))
    parsed: list[Capacity] = []
    for part in text.split(","):
        parsed += _parse_range(part) if ".." in part else [_parse_one(part)]
    return list(dict.fromkeys(parsed))


def _parse_one(text: str) -> Capacity:
    text = text.strip()
    if text.lower() == "unlimited":
        return Capacity(Fraction(1), "unlimited")
    if (share := parse_share(text)) is not None:
        capacity = Capacity(share, "share")
    elif (count := parse_count(text)) is not None:
        capacity = Capacity(Fraction(count), "items", text)
    elif (size := parse_bytes(text)) is not None and not text.endswith(("k", "K", "M", "G")):
        capacity = Capacity(Fraction(size), "bytes")
    else:
        raise OptionError(
            f"-c {text!r} is not a capacity. Give items (1000, 10k), a share of the items (10%), "
            "bytes (64MiB, 32m), a range (1%..50%) or unlimited."
        )
    if capacity.amount == 0:
        raise OptionError(f"-c {text}: a cache must hold something. Give a capacity above 0.")
    if capacity.unit == "share" and capacity.amount > 1:
        raise OptionError(f"-c {text}: a share of the items is at most 100%.")
    if capacity.amount > _LARGEST:
        raise OptionError(f"-c {text} is too large. The limit is 2^53 items or bytes (8PiB).")
    return capacity


def _parse_range(text: str) -> list[Capacity]:
    ends, counted, count = text.partition(":")
    low, high = map(_parse_one, ends.split("..", 1))
    points = parse_count(count) if counted else _RANGE_POINTS
    if low.unit != high.unit or low.amount >= high.amount:
        raise OptionError(f"-c {text}: a range rises, with both ends of one kind, as in 1%..50%.")
    if points is None or not 2 <= points <= _MOST_RANGE_POINTS:
        raise OptionError(f"-c {text}: a range has 2 to {_MOST_RANGE_POINTS} points.")
    growth = float(high.amount / low.amount) ** (1 / (points - 1))
    between = (float(low.amount) * growth**step for step in range(1, points - 1))
    if low.in_bytes:
        base = 1024 if low.amount % 1024 == 0 and low.amount % 1000 != 0 else 1000
        amounts = (_round_bytes(amount, base, growth) for amount in between)
    else:
        amounts = (Fraction(f"{amount:.9g}") for amount in between)
    return [low, *(Capacity(amount, low.unit) for amount in amounts), high]


def _round_bytes(amount: float, base: int, growth: float) -> Fraction:
    """To three digits in the largest unit that fits, or more if the points lie that close."""
    unit = base ** int(math.log(amount * (1 + 1e-9), base))
    digits = max(3, 2 + math.ceil(-math.log10(max(growth - 1, 1e-15))))
    return Fraction(round(Fraction(f"{amount / unit:.{digits}g}") * unit))
