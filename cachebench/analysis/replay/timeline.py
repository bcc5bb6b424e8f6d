"""The scored part of a trace, cut into windows."""

import math
from dataclasses import dataclass

import numpy as np

from cachebench.analysis.replay.extent import Extent, position_of, request_at
from cachebench.support.arrays import Floats, Integers
from cachebench.support.errors import OptionError
from cachebench.trace import Trace, logged_requests

_MOST_WINDOWS = 100_000
_DEFAULT_WINDOWS = 60
_LEAST_IN_DEFAULT_WINDOW = 200


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Integers
    """The first request of each window, then the end of the trace."""
    start: Floats
    """When each window starts, in seconds (requests, without a clock) from the trace's start."""
    requests: Integers
    """The requests of the whole log in each window."""
    asked_for: bool
    """False if the windows are only the default ones that pictures use."""


def cut_timeline(trace: Trace, first_scored: int, window: Extent | None) -> Timeline:
    first, end = int(position_of(trace, np.array(first_scored))), logged_requests(trace)
    if window is not None and window.unit == "seconds":
        step = window.seconds(trace)
        windows = _count_windows(window, float(trace.time[-1] - trace.time[first_scored]), step)
        opens = trace.time[first_scored] + step * np.arange(windows)
        edges = np.append(first_scored, np.searchsorted(trace.time, opens[1:]))
        positions = position_of(trace, edges)
    else:
        if window is None:  # Equal counts, so that every point of a picture is equally sure.
            fitting = (trace.requests - first_scored) // _LEAST_IN_DEFAULT_WINDOW
            length = math.ceil((end - first) / max(1, min(_DEFAULT_WINDOWS, fitting)))
        else:
            length = max(window.requests(trace), int(window.amount > 0))
            _count_windows(window, end - first - 1, length)
        positions = np.arange(first, end, length)
        edges = request_at(trace, positions)
        opens = trace.time[np.minimum(edges, trace.requests - 1)]
    return Timeline(
        edges=np.append(edges, trace.requests),
        start=opens - trace.time[0],
        requests=np.diff(positions, append=end),
        asked_for=window is not None,
    )


def _count_windows(window: Extent, span: float, step: float) -> int:
    if step <= 0 or span / step >= _MOST_WINDOWS:
        raise OptionError(
            f"{window.flag} is too short: it makes over {_MOST_WINDOWS:,} windows. "
            "Give a longer one."
        )
    return int(span // step) + 1
