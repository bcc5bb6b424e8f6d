"""How long the application of a key-value server takes to fill a miss."""

import numpy as np

from cachebench.simulator.events import EventStream, latencies_of
from cachebench.simulator.policy import Run
from cachebench.support.arrays import Floats, Items
from cachebench.support.compiled import kernel, prefetch_row

_AT_ONCE = 0.1  # Seconds.
_LOOKAHEAD = 32


def with_fill_times(run: Run, stream: EventStream) -> EventStream:
    """With the times that the log's own fills took, unless `--latency` gives one.

    A fill also ends the fetch of the reads just before its own, which a lock or a shared fetch kept
    from filling.
    """
    trace, logged = run.trace, run.trace.details.latency
    if run.setup.latency or not trace.source.fills or logged is None or not (logged > 0).any():
        return stream

    def timed() -> Floats:
        latency = logged.astype(np.float64)
        reach = _AT_ONCE + float(np.median(latency[~np.isnan(logged)]))
        _lengthen(trace.item, trace.time, reach, np.full((trace.items, 2), np.inf), latency)
        return latencies_of(stream, latency.astype(np.float32))

    latencies = trace.derived.get(("fill times", run.setup.writes), timed)
    return stream._replace(latencies=latencies)


@kernel
def _lengthen(item: Items, time: Floats, reach: float, fills: Floats, latency: Floats) -> None:
    """`fills` holds the time of each item's next filled read, and that of its fill."""
    for now in range(len(item) - 1, -1, -1):
        prefetch_row(fills, item[max(now - _LOOKAHEAD, 0)])
        if not np.isnan(latency[now]):
            fills[item[now], 0], fills[item[now], 1] = time[now], time[now] + latency[now]
        elif fills[item[now], 0] - time[now] < reach:
            latency[now] = fills[item[now], 1] - time[now]
