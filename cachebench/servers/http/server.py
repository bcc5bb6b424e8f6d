"""What the models of nginx and Varnish have in common."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cachebench.io.readers.fields.variables import WEB_VARIABLES
from cachebench.servers.http.columns import choose
from cachebench.servers.http.entries import Entries, reads_of
from cachebench.servers.http.log import Log
from cachebench.servers.http.warm_start import MAY_PREDATE, Seeds, may_predate, seeds_of
from cachebench.servers.server import Server
from cachebench.simulator.policy import Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.trace.events import Status

_QUICK = 0.1


@dataclass(frozen=True, kw_only=True)
class WebServer(Server):
    honours = Server.honours | Feature.LATENCY

    start: str = parameter("logged", "logged, with what the log shows was cached, or cold")
    header_bytes: int = parameter(100, "the origin's headers, which each entry holds too")

    def __post_init__(self) -> None:
        self._require("start", self.start in ("logged", "cold"), "logged or cold")
        self._require_within("header_bytes", 0, 10**6)

    @property
    def attributes(self) -> Sequence[str]:
        return WEB_VARIABLES

    def _seeds(self, log: Log, entries: Entries, could_hold: Callable[[Integers], Flags]) -> Seeds:
        if self.start == "cold" or log.status is None:
            return Seeds(frozen([], np.int64), frozen([], np.float64))
        status = choose(log.status_is("STALE", "UPDATING"), np.uint8(Status.EXPIRED), log.status)
        if (is_evidence := log.flags(MAY_PREDATE)) is None:
            is_evidence = may_predate(log, log.trace.item)
        stream = entries.stream
        is_shown = reads_of(stream)
        if len(stream.is_request):  # A further slice was there too if its request did not wait.
            is_shown &= stream.is_request | entries.by_event(_did_not_wait(log))
        return seeds_of(
            stream,
            np.where(is_shown, entries.by_event(status), np.uint8(Status.MISS) * reads_of(stream)),
            log.trace.tick,
            lambda events: could_hold(events) & entries.by_event(is_evidence)[events],
        )


def _did_not_wait(log: Log) -> Flags:
    """Whether each request took less time than the quicker fetches do."""
    taken, latency = log.get("request_time"), log.trace.details.latency
    if taken is None or latency is None or np.isnan(latency).all():
        return np.zeros(log.requests, np.bool_)
    return np.asarray(taken.numbers()[: log.requests] < np.nanquantile(latency, _QUICK) / 2)


def ruled_lifetimes(run: Run, lifetimes: Floats) -> Floats:
    """Those of the requests, with `--ttl-for` in place of each that is above 0."""
    if not run.setup.ttl_for:
        return lifetimes
    from cachebench.trace.patterns import values_by_pattern

    urls = run.trace.keys.str.replace(r"#\d+$", "")  # Without the numbers of one URL's entries.
    ruled = values_by_pattern(urls, run.setup.ttl_for, math.nan)[run.trace.item]
    return np.where(np.isnan(ruled) | (lifetimes <= 0), lifetimes, ruled)


def with_lifetimes(entries: Entries, by_request: Floats, otherwise: float) -> Entries:
    """A write has the time to live that it logged, or `otherwise`."""
    stream, lifetimes = entries.stream, entries.by_event(by_request)
    if not (is_read := reads_of(stream)).all():
        logged = np.nan_to_num(stream.all_lifetimes(), nan=otherwise, posinf=math.inf)
        lifetimes = np.where(is_read, lifetimes, logged)
    return replace(entries, stream=stream._replace(lifetimes=frozen(lifetimes, np.float64)))
