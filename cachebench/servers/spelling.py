"""Times and sizes as each server's configuration spells them. `10min` and `64MiB` work for all."""

import re

from cachebench.support.units import parse_bytes, parse_duration

_DAY = 86400
_SECONDS = {"y": 365 * _DAY, "M": 30 * _DAY, "w": 7 * _DAY, "d": _DAY, "h": 3600, "m": 60, "s": 1}
_TIME_PART = re.compile(r"(\d{1,12}(?:\.\d{1,9})?)([yMwdhms]|$) ?")
_SIZE = re.compile(r"(\d{1,18})([kmgt]?)(b?)", re.IGNORECASE)


def parse_seconds(text: str) -> float | None:
    """`90`, `10m` or `1h30m`, as nginx and Varnish read them."""
    if text and not _TIME_PART.sub("", text):
        return sum(float(count) * _SECONDS[unit or "s"] for count, unit in _TIME_PART.findall(text))
    return parse_duration(text)


def parse_size(text: str, without_b: int = 1024) -> int | None:
    """`384k` or `6mb`. Redis alone takes a prefix without a `b` as a power of 1000."""
    if (match := _SIZE.fullmatch(text)) is None:
        return parse_bytes(text)
    count, prefix, b = match.groups()
    return int(int(count) * (1024 if b else without_b) ** " kmgt".index(prefix.lower() or " "))


def spell_seconds(seconds: int) -> str:
    unit = next(unit for unit in "dhms" if seconds % _SECONDS[unit] == 0) if seconds else "s"
    return f"{seconds // _SECONDS[unit]}{unit}"


def spell_size(size: int, ending: str = "") -> str:
    """Exactly `size`, in the largest unit that divides it."""
    for power, prefix in ((3, "g"), (2, "m"), (1, "k")):
        if size % 1024**power == 0:
            return f"{size // 1024**power}{prefix}{ending}"
    return str(size)
