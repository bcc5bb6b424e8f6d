"""A stretch of a trace, given as a share, a count of requests or a duration."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from cachebench.support.errors import OptionError
from cachebench.support.units import parse_count, parse_duration, parse_share
from cachebench.trace import Trace, logged_requests


@dataclass(frozen=True)
class Extent:
    """With a sampled trace, shares and counts are those of the whole log."""

    flag: str
    """The flag and its value as typed, for messages."""
    amount: Fraction
    unit: Literal["share", "requests", "seconds"]

    def from_start(self, trace: Trace) -> int:
        """The first request after this much of the start of `trace`."""
        if self.unit == "seconds":
            return int(np.searchsorted(trace.time, trace.time[0] + self.seconds(trace)))
        return int(request_at(trace, np.array(self.requests(trace))))

    def from_end(self, trace: Trace) -> int:
        """The first request within this much of the end of `trace`."""
        if self.unit == "seconds":
            return int(np.searchsorted(trace.time, trace.time[-1] - self.seconds(trace), "right"))
        return int(request_at(trace, np.array(logged_requests(trace) - self.requests(trace))))

    def seconds(self, trace: Trace) -> float:
        if not trace.has_clock:
            raise OptionError(
                f"{self.flag}: the trace has no clock. Give a share (20%) or a count of requests."
            )
        return float(self.amount)

    def requests(self, trace: Trace) -> int:
        logged = logged_requests(trace)
        return min(int(self.amount * logged if self.unit == "share" else self.amount), logged)


def parse_extent(flag: str, value: str | int | None) -> Extent | None:
    if value is None:
        return None
    text, typed = str(value), f"{flag} {value}"
    if (share := parse_share(text)) is not None and share <= 1:
        return Extent(typed, share, "share")
    if (count := parse_count(text)) is not None:
        return Extent(typed, Fraction(count), "requests")
    if (seconds := parse_duration(text)) is not None:
        return Extent(typed, Fraction(seconds), "seconds")
    raise OptionError(
        f"{typed}: give a share (20%), a count of requests (100k) or a duration (90s, 30min, 1h)."
    )


def request_at(trace: Trace, position: np.ndarray) -> np.ndarray:
    """The first request of `trace` at or after each position in the whole log."""
    if trace.sample is None:
        return position
    return np.asarray(np.searchsorted(trace.sample.position, position))


def position_of(trace: Trace, request: np.ndarray) -> np.ndarray:
    """Where in the whole log each request of `trace` stands. One past the last is the end."""
    if trace.sample is None:
        return request
    inside = trace.sample.position[np.minimum(request, trace.requests - 1)]
    return np.select([request == 0, request < trace.requests], [0, inside], trace.sample.requests)
