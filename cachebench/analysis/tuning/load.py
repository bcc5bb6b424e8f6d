"""A result in the origin's own units: requests a second, bytes, waiting and money."""

import re
from dataclasses import dataclass

from cachebench.analysis.replay.score import Score
from cachebench.support.errors import OptionError
from cachebench.support.units import parse_bytes, parse_count

_DAY, _MONTH = 86400, 30 * 86400
_PRICE = re.compile(r"([^\d\s./-]{0,3})\s*(\d{1,9}(?:\.\d{0,12})?|\.\d{1,12})\s*/\s*(\d*)\s*(\w*)")


@dataclass(frozen=True)
class Prices:
    per_byte: float = 0.0
    per_fetch: float = 0.0
    currency: str = ""


@dataclass(frozen=True)
class Load:
    """What the origin bears. None stands for a figure that the log cannot give."""

    fetch_rate: float | None
    """Requests a second."""
    peak_fetch_rate: float | None
    restart_fetch_rate: float | None
    """The peak when the cache starts empty."""
    bytes_per_day: float | None
    mean_wait: float | None
    """The seconds that a request waits for the origin, hits included."""
    cost_per_month: float | None
    """For 30 days."""


def parse_prices(given: str | None) -> Prices | None:
    """`0.09/GB` for the origin's bytes, `0.40/M` for its requests, or both."""
    if given is None:
        return None
    per_byte = per_fetch = 0.0
    currency = ""
    for text in given.split(","):
        found = _PRICE.fullmatch(text.strip())
        amount = f"{found[3] or 1}{found[4]}" if found and (found[3] or found[4]) else ""
        if found and (fetches := parse_count(amount)):
            per_fetch += float(found[2]) / fetches
        elif found and (size := parse_bytes(amount)):
            per_byte += float(found[2]) / size
        else:
            raise OptionError(
                f"--price {given} is not understood. Give 0.09/GB for the origin's bytes, "
                "0.40/1M for its requests, or both with a comma between them."
            )
        currency = currency or found[1]
    return Prices(per_byte, per_fetch, currency)


def load_of(score: Score, seconds: float, prices: Prices | None, cold: Score) -> Load:
    """`seconds` is how long the scored requests took, or 0 without a clock."""
    counted = score.load
    if not seconds or score.fetches is None:
        return Load(None, None, None, None, counted.mean_wait, None)
    fetched, cost = counted.origin_bytes, None
    if prices is not None and (fetched is not None or not prices.per_byte):
        cost = prices.per_fetch * score.fetches + prices.per_byte * (fetched or 0)
    return Load(
        fetch_rate=score.fetches / seconds,
        peak_fetch_rate=counted.peak_fetch_rate,
        restart_fetch_rate=cold.load.peak_fetch_rate,
        bytes_per_day=None if fetched is None else fetched / seconds * _DAY,
        mean_wait=counted.mean_wait,
        cost_per_month=None if cost is None else cost / seconds * _MONTH,
    )
