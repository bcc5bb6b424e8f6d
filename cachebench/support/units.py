"""Quantities as people type and read them: counts, shares, bytes and durations.

Each `parse_` function returns None for text that is not of its kind, so that a flag may accept
several kinds and word its own error. Values are exact: 29% of 100 is 29.
"""

import re
from fractions import Fraction

from cachebench.support.errors import OptionError

_QUANTITY = re.compile(
    r"\s*((?:\d[\d_]{0,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*(\S*)\s*"
)

_COUNTS = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_BYTES = (
    {"b": 1}
    | {f"{prefix}b": 1000**power for power, prefix in enumerate("kmgtp", 1)}
    | {
        f"{prefix}{end}": 1024**power
        for power, prefix in enumerate("kmgtp", 1)
        for end in ("ib", "")
    }
)
_REDIS_BYTES = {"kb": 2**10, "mb": 2**20, "gb": 2**30}
_SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "µs": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}


def _split(text: str) -> tuple[Fraction, str | None]:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return Fraction(0), None
    return Fraction(match[1].replace("_", "")), match[2]


def parse_count(text: str) -> int | None:
    """`1000`, `10k`, `2.5M` or `1e6` as a whole number."""
    number, unit = _split(text)
    if unit not in _COUNTS:
        return None
    count = number * _COUNTS[unit]
    return int(count) if count.denominator == 1 else None


def parse_share(text: str) -> Fraction | None:
    """`10%` as one tenth."""
    number, unit = _split(text)
    return number / 100 if unit == "%" else None


def parse_bytes(text: str) -> int | None:
    """`64MiB` or `1GB` as a number of bytes. `32m` and `32mb` are 32 MiB, as servers spell it."""
    number, unit = _split(text)
    scale = _REDIS_BYTES.get(unit or "") or _BYTES.get((unit or "").lower())
    return None if scale is None else int(number * scale)


def parse_duration(text: str) -> float | None:
    """`500ms`, `30min` or `1h` as seconds."""
    number, unit = _split(text)
    return float(number * _SECONDS[unit]) if unit in _SECONDS else None


def require_count(value: int | str, flag: str) -> int:
    """The positive whole number that `flag` was given."""
    count = parse_count(str(value))
    if not count:
        raise OptionError(f"{flag} {value}: give a whole number above 0, such as 1000, 10k or 1M.")
    return count


def require_share(value: float | str, flag: str) -> Fraction:
    """The share, above 0 and at most 1, that `flag` was given as `5%` or as `0.05`."""
    number, unit = _split(str(value))
    share = number if unit == "" else parse_share(str(value))
    if share is None or not 0 < share <= 1:
        raise OptionError(f"{flag} {value}: give a share above 0% and up to 100%, such as 5%.")
    return share


def format_bytes(count: float) -> str:
    """A byte count in binary units, to about three digits."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if count < 1024:
            return f"{_three_digits(count)} {unit}"
        count /= 1024
    return f"{_three_digits(count)} PiB"


def format_duration(seconds: float) -> str:
    """A duration in the largest unit that suits it, to about three digits."""
    if seconds == 0:
        return "0 s"
    for unit, least in (("d", 2), ("h", 2), ("min", 2), ("s", 1), ("ms", 1), ("µs", 1)):
        amount = seconds / float(_SECONDS[unit])
        if amount >= least * (1 - 1e-6):
            return f"{_three_digits(amount)} {unit}"
    return f"{_three_digits(seconds * 1e9)} ns"


def format_count(count: int, noun: str) -> str:
    """`1 item`, `48,974 items`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _three_digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
