"""Traces that a `Cache` recorded of its own calls, which are known by their status column."""

from dataclasses import replace

from cachebench.trace import Trace
from cachebench.trace.events import Status

CALL_STATUS = "call_status"


def is_of_calls(trace: Trace) -> bool:
    """If so, none of its writes is a fill: a miss and the store after it are one row."""
    return trace.source.columns.get("status") == CALL_STATUS


def with_failed_calls(trace: Trace) -> Trace:
    """A call that raised an exception left nothing to store, whatever the policy."""
    status = trace.details.status
    if status is None or not (has_failed := status == Status.UNCACHEABLE).any():
        return trace
    return replace(trace, details=replace(trace.details, is_unfilled=has_failed))
