"""Cache capacities: items, a share of the items, or bytes; one, a list, or a range."""

from collections.abc import Iterable
from dataclasses import dataclass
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
    unit: Literal["items", "share", "bytes"]

    @property
    def in_bytes(self) -> bool:
        return self.unit == "bytes"

    def resolve(self, items: int) -> int:
        """The number of items or bytes, for a catalogue of `items`."""
        return max(1, int(self.amount * items if self.unit == "share" else self.amount))


def parse_capacities(capacities: Capacities) -> list[Capacity]:
    """Read `1%,10k,64MiB`. `0.1%..50%` is a log-spaced range, and `0.1%..50%:30` has 30 points."""
    given = capacities if isinstance(capacities, Iterable) else [capacities]
    text = given if isinstance(given, str) else ",".join(map(str, given))
    parsed: list[Capacity] = []
    for part in text.split(","):
        parsed += _parse_range(part) if ".." in part else [_parse_one(part)]
    return list(dict.fromkeys(parsed))


def _parse_one(text: str) -> Capacity:
    if (share := parse_share(text)) is not None:
        capacity = Capacity(share, "share")
    elif (count := parse_count(text)) is not None:
        capacity = Capacity(Fraction(count), "items")
    elif (size := parse_bytes(text)) is not None:
        capacity = Capacity(Fraction(size), "bytes")
    else:
        raise OptionError(
            f"-c {text!r} is not a capacity. Give items (1000, 10k), a share of the items (10%), "
            "bytes (64MiB) or a range (1%..50%)."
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
    return [low, *(Capacity(Fraction(f"{amount:.9g}"), low.unit) for amount in between), high]
