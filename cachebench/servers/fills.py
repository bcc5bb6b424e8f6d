"""How long the application of a key-value server takes to fill a miss."""

from dataclasses import replace

from cachebench.simulator.events import EventStream, stream_of
from cachebench.simulator.policy import Run


def with_fill_times(run: Run, stream: EventStream) -> EventStream:
    """With the times that the log's own fills took, unless `--latency` gives one."""
    if run.setup.latency != 0 or not run.trace.source.fills:
        return stream
    timed = replace(run, setup=replace(run.setup, latency=None))
    return stream_of(timed, for_server=True, with_versions=run.in_bytes)
