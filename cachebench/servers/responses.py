"""Which responses of a web log may be stored, and for how long."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cachebench.servers.commands import PASS, READ, Intake, Seconds
from cachebench.servers.uncacheable import find_uncacheable
from cachebench.support.arrays import frozen
from cachebench.trace import Trace
from cachebench.trace.events import Status

ANY_CODE = 0
# A cache asks its origin for the whole object, and makes a 206 or a 304 from it. 0 is not logged.
_WHOLE_OBJECT = [0, 206, 304]
NO_STATUS = (
    "the log has no cache status, so responses that are never stored (Set-Cookie, no-store) "
    "count as cacheable, and the real hit ratio may be lower. Log {}."
)


def by_code(lifetimes: Mapping[int, float]) -> Seconds:
    """A table by status code. Codes without a lifetime get that of ANY_CODE, or else none."""
    table = np.full(2**16, lifetimes.get(ANY_CODE, 0.0), np.float32)
    table[list(lifetimes)] = list(lifetimes.values())
    table[_WHOLE_OBJECT] = table[200]
    return table


def with_lifetimes(intake: Intake, trace: Trace, default: Seconds, obeyed: Seconds) -> Intake:
    """Give each command the lifetime of its response: 0 if the response is not stored.

    Both tables are by status code. A logged TTL counts where `obeyed` is above 0.
    """
    commands, details = intake.commands, trace.details
    requests = slice(None) if intake.requests is None else intake.requests
    code = np.zeros(len(commands.item), np.uint16)
    if details.response is not None:
        code[requests] = details.response
    ttl = np.where(np.isnan(commands.ttl) | (obeyed[code] == 0), default[code], commands.ttl)
    operation = commands.operation
    if details.status is not None:
        ttl[requests] = np.where(find_uncacheable(trace)[trace.item], 0, ttl[requests])
        passes = np.zeros(len(code), np.bool_)
        passes[requests] = details.status == Status.UNCACHEABLE
        operation = np.where(passes & (operation == READ), PASS, operation)
    timed = commands._replace(operation=frozen(operation, np.uint8), ttl=frozen(ttl, np.float32))
    return replace(intake, commands=timed)
