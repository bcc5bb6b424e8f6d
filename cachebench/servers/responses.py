"""Which responses of a web log may be stored, and for how long."""

from collections.abc import Mapping

import numpy as np

from cachebench.servers.uncacheable import find_uncacheable
from cachebench.simulator.events import (
    PASS,
    READ,
    EventStream,
)
from cachebench.simulator.policy import Run
from cachebench.support.arrays import Floats, frozen
from cachebench.trace.events import Status

ANY_CODE = 0
# A cache asks its origin for the whole object, and makes a 206 or a 304 from it. 0 is not logged.
_WHOLE_OBJECT = [0, 206, 304]
NO_STATUS = (
    "the log has no cache status, so responses that are never stored (Set-Cookie, no-store) "
    "count as cacheable, and the real hit ratio may be lower. Log {}."
)


def by_code(lifetimes: Mapping[int, float]) -> Floats:
    """A table by status code. Codes without a lifetime get that of ANY_CODE, or else none."""
    table = np.full(2**16, lifetimes.get(ANY_CODE, 0.0), np.float64)
    table[list(lifetimes)] = list(lifetimes.values())
    table[_WHOLE_OBJECT] = table[200]
    return table


def with_lifetimes(stream: EventStream, run: Run, default: Floats, obeyed: Floats) -> EventStream:
    """Give each event the lifetime of its response: 0 if the response is not stored.

    Both tables are by status code. A logged TTL counts where `obeyed` is above 0.
    """
    trace, details = run.trace, run.trace.details
    code = np.zeros(len(stream.items), np.uint16)
    if details.response is not None:
        code = stream.for_events(details.response)
    logged, operations = stream.all_lifetimes(), stream.all_operations()
    lifetimes = np.where(np.isnan(logged) | (obeyed[code] == 0), default[code], logged)
    if details.status is not None:
        uncacheable = run.shared.get(("uncacheable", trace), lambda: find_uncacheable(trace))
        lifetimes[stream.for_events(uncacheable[trace.item])] = 0
        passes = stream.for_events(details.status == Status.UNCACHEABLE)
        operations = np.where(passes & (operations == READ), PASS, operations)
    return stream._replace(
        operations=frozen(operations, np.uint8), lifetimes=frozen(lifetimes, np.float64)
    )
