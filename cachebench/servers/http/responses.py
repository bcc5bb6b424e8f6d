"""What the logged headers of each response say: its lifetime, and the copies that it varies by."""

import math
import re
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz

import numpy as np
from numpy.typing import NDArray

from cachebench.servers.http.columns import repeated
from cachebench.servers.http.log import Log
from cachebench.servers.http.values import Values, combinations
from cachebench.support.arrays import Floats, Items
from cachebench.trace.events import Status

# A cache asks its origin for the whole object, and makes a 206 or a 304 from it. 0 is not logged.
_WHOLE_OBJECT = (0, 206, 304, 412, 416, 499)
_MOST_VARIED = 32


def origin_codes(log: Log) -> NDArray[np.uint16]:
    """The status code with which the origin answers each request."""
    codes = log.trace.details.response
    if codes is None:
        return repeated(np.uint16(200), log.requests)
    table = np.arange(2**16, dtype=np.uint16)
    table[600:] = table[list(_WHOLE_OBJECT)] = 200
    return table[codes] if np.ptp(codes) else repeated(table[codes[0]], log.requests)


def arrival_times(log: Log) -> Floats:
    """When each request's response would come from the origin."""
    time, latency = log.trace.time, log.trace.details.latency
    return time if latency is None else time + np.nan_to_num(latency)


def given_lifetimes(log: Log) -> Floats | None:
    """Those of a column of their own, which stands in for `max-age`."""
    ttl = log.trace.details.ttl
    is_given = "ttl" in log.trace.source.columns or not log.response_header("cache_control")
    if ttl is None or not is_given:
        return None
    seconds = ttl.astype(np.float64)
    return seconds.round(3, out=seconds)


def max_age(cache_control: str) -> float:
    shared = _seconds_after("s-maxage", cache_control)
    return _seconds_after("max-age", cache_control) if math.isnan(shared) else shared


def stale_while_revalidate(cache_control: str) -> float:
    return _seconds_after("stale-while-revalidate", cache_control)


def stale_if_error(cache_control: str) -> float:
    return _seconds_after("stale-if-error", cache_control)


def forbids_storing(cache_control: str) -> float:
    """Both servers only look for these words, so `no-cache="Set-Cookie"` forbids it too."""
    return float(bool(re.search("(?i)no-cache|no-store|private", cache_control)))


def _seconds_after(name: str, cache_control: str) -> float:
    found = re.search(rf"(?i){name}=(-?)([0-9]{{1,11}})", cache_control)
    return math.nan if found is None else 0.0 if found[1] else float(found[2])


def expires_in(log: Log, arrival: Floats) -> Floats:
    """The seconds from `arrival` that `Expires` allows, or NaN.

    A hit shows the date of an earlier fetch. A new one would get as long as its item ever had left.
    """
    trace, header = log.trace, log.response_header("expires")
    if header is None:
        return repeated(np.nan, log.requests)
    left = (header.numbers(_date)[: log.requests] - trace.origin - arrival).clip(-1, 1e11)
    longest = np.full(trace.items, np.nan)
    np.fmax.at(longest, trace.item, left)
    is_old = np.ones(log.requests, np.bool_) if log.status is None else log.status == Status.HIT
    return np.where(is_old & ~np.isnan(left), longest[trace.item], left)


def _date(text: str) -> float:
    """One that cannot be read is in the past."""
    try:
        parts = parsedate_tz(text[:80])
        return float(mktime_tz((*parts[:9], 0))) if parts else -math.inf
    except (ValueError, OverflowError, IndexError):
        return -math.inf


def variants(
    vary: Values, header: Callable[[str], Values | None], ignored: tuple[str, ...] = ()
) -> tuple[Items, list[str]]:
    """A number for the values of the headers that each `Vary` names, and those that are lacking.

    `header` gives one by its name as in a variable, such as `accept_language`.
    """
    vary = vary.distinct()
    named = [set(re.findall(r"\w+", (text or "").lower().replace("-", "_"))) for text in vary.texts]
    columns, lacking = [np.zeros(len(vary), np.int32)], []
    for name in sorted(set().union(*named) - set(ignored))[:_MOST_VARIED]:
        if (values := header(name)) is None:
            lacking.append(f"http_{name}")
        else:
            is_named = np.array([name in names for names in named])[vary.codes]
            columns.append(is_named * (values.distinct().codes + 1))
    return combinations(*columns)[0], lacking
