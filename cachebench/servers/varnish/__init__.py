"""Varnish with malloc storage: by its parameters, and with its built-in VCL or the user's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cachebench.io.readers.configs import Config
from cachebench.io.readers.configs.variables import variables_of
from cachebench.io.readers.configs.vcl import Program
from cachebench.io.readers.fields.variables import PURGES
from cachebench.servers.http.columns import choose
from cachebench.servers.http.entries import Entries, entries_of, reads_of
from cachebench.servers.http.gaps import Gap, told
from cachebench.servers.http.log import Log
from cachebench.servers.http.regrouping import (
    ROUTE,
    evidence_of,
    is_regrouped,
    regroup,
    with_steady_sizes,
)
from cachebench.servers.http.server import WebServer, ruled_lifetimes, with_lifetimes
from cachebench.servers.http.stored_sizes import after_compression, sizes_by_request
from cachebench.servers.http.uncacheable import never_stored
from cachebench.servers.http.values import Values
from cachebench.servers.http.warm_start import seeds_within
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import make_state, outcome_of_state
from cachebench.servers.varnish import serving
from cachebench.servers.varnish.lookups import Lookups, Responses
from cachebench.servers.varnish.unknowns import find_gaps
from cachebench.simulator.alarms import make_alarms
from cachebench.simulator.events import EventStream
from cachebench.simulator.fetches import make_fetches
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.structures.lists import start_lists
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.trace import Trace
from cachebench.trace.events import Codes

_OBJECT_HEADER = 170
_DEFAULTS = ("default_ttl", "default_grace", "default_keep")
_TIMES = (*_DEFAULTS, "shortlived", "lru_interval")
_NO_SIZE = "a VCL file does not say how large the storage is. Give that of -s malloc with -c."


@dataclass(frozen=True, eq=False)
class _Traffic:
    """What does not change with the storage. Its arrays are by event."""

    log: Log
    entries: Entries
    marks: Codes
    grace: Floats
    """For `number_at`, as are the next two."""
    keep: Floats
    most_grace: Floats


@dataclass(frozen=True)
class Varnish(WebServer):
    """Varnish, with its built-in VCL or that of --config. The capacity is the size of -s malloc."""

    name = "varnish"

    default_ttl: str = parameter("120s", "the lifetime of a response without max-age")
    default_grace: str = parameter("10s", "how long an expired object is served while refreshed")
    default_keep: str = parameter("0s", "how long an object takes room after its grace")
    shortlived: str = parameter("10s", "objects that live less long go to Transient")
    lru_interval: str = parameter("2s", "the least time between two moves in the LRU list")
    nuke_limit: int = parameter(50, "the most objects that one fetch may evict")

    def __post_init__(self) -> None:
        super().__post_init__()
        for setting in _TIMES:
            self._seconds(setting)
        self._require_within("nuke_limit", 0, 10**9)

    @property
    def program(self) -> Program | None:
        return None

    @property
    def _digest(self) -> str:
        return "varnish"

    @property
    def attributes(self) -> Sequence[str]:
        return (*super().attributes, PURGES, "sent_http_age")

    def config(self, capacity: int) -> list[str]:
        values = {setting: f"{self._seconds(setting):.15g}" for setting in _TIMES}
        values["nuke_limit"] = str(self.nuke_limit)
        shown = (n for n in values if "default" in n or getattr(self, n) != getattr(Varnish, n))
        flags = (f"-p {name}={values[name]}" for name in shown)
        return [" ".join([f"-s malloc,{spell_size(capacity)}", *flags])]

    def prepare(self, trace: Trace) -> Trace:
        is_plain = trace.details.response is None and not trace.details.attributes
        if (is_plain and self.program is None) or is_regrouped(trace, self._digest):
            return trace
        log = Log(trace)
        lookups = Lookups.of(self.program, log)
        responses, requests = self._responses_if_telling(lookups), slice(log.requests)
        entry = log.url.codes if self.program is None else lookups.key.codes
        kept = lookups.reaches_the_cache
        cache = (kept[requests] & ~lookups.passes) - np.int32(1)
        attributes = evidence_of(log, entry, responses.variant if responses else None, cache)
        attributes[ROUTE] = Values.constant(f"{self._digest} ", log.rows)
        warnings = told(find_gaps(lookups, responses))
        sent = sizes_by_request(log, entry)
        sizes = None if sent is None else after_compression(log, sent, entry)
        trace = regroup(log, kept, entry, None, attributes, sizes, warnings)
        return trace if sizes is sent else with_steady_sizes(trace)

    def gaps(self, trace: Trace) -> list[Gap]:
        lookups = Lookups.of(self.program, Log(trace))
        return find_gaps(lookups, self._responses_if_telling(lookups))

    def _responses_if_telling(self, lookups: Lookups) -> Responses | None:
        """Without VCL and `Vary`, they bear on neither the entries nor the gaps."""
        is_telling = self.program is not None or lookups.log.has("sent_http_vary")
        return self._responses(lookups) if is_telling else None

    def _responses(self, lookups: Lookups) -> Responses:
        return lookups.responses(*map(self._seconds, _DEFAULTS))

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        defaults = tuple(map(self._seconds, _DEFAULTS))
        name = "varnish's traffic", run.trace, run.setup, run.in_bytes, self._digest, defaults
        traffic = run.shared.get(name, lambda: self._traffic(run))
        entries, stream = traffic.entries, traffic.entries.stream
        rooms = entries.sizes + _OBJECT_HEADER + self.header_bytes
        server = make_state(run, stream, rooms, serving.ROW, serving.TOTALS, 1, len(stream.items))
        start_lists(server.rows, 1)

        def could_hold(events: Integers) -> Flags:
            lasts = stream.lifetimes[events] + traffic.grace.take(events, mode="clip")
            is_plain = traffic.marks[events] == serving.IS_STORED
            return np.asarray(is_plain & (stream.times[events] - stream.times[0] <= lasts))

        seeds = self._seeds(traffic.log, entries, could_hold)
        taken, capacity = server.rooms[stream.items[seeds.events]], np.array([run.capacity])
        storage = serving.Storage(
            run.capacity,
            self._seconds("shortlived"),
            self._seconds("lru_interval"),
            self.nuke_limit,
            traffic.marks,
            *(traffic.grace, traffic.keep, traffic.most_grace),
            make_alarms(server.rows, stream),
            make_fetches(stream, stream.catalogue),
        )
        one_cache = np.zeros(len(taken), np.int32)
        serving.serve(server, storage, seeds_within(seeds, taken, capacity, one_cache))
        warnings = [_NO_SIZE] * (self.program is not None and run.capacity >= 2**52)
        if not is_regrouped(run.trace, self._digest):
            gaps = run.shared.get((*name, "gaps"), lambda: self.gaps(run.trace))
            warnings += told(gaps)
        return entries.owned(outcome_of_state(run, server, warnings), run)

    def _traffic(self, run: Run) -> _Traffic:
        log = Log(run.trace)
        lookups = Lookups.of(self.program, log)
        responses, passes = self._responses(lookups), lookups.passes
        unstored = never_stored(log, run.trace.item, -passes.astype(np.int32))
        is_stored = responses.is_stored & ~(unstored & responses.is_doubtful)
        if not log.has("upstream_cache_status"):
            is_stored &= ~log.passed
        entries = with_lifetimes(
            entries_of(run, log, responses.variant),
            ruled_lifetimes(run, responses.ttl),
            self._seconds("default_ttl"),
        )
        marks = serving.IS_STORED * is_stored + serving.PASSES * passes
        marks += serving.ALWAYS_MISSES * (lookups.number("req.hash_always_miss") > 0)
        of_a_write = serving.IS_STORED * (entries.stream.lifetimes > 0)
        most_grace = lookups.number("req.grace")
        return _Traffic(
            log,
            entries,
            frozen(choose(reads_of(entries.stream), entries.by_event(marks), of_a_write), np.uint8),
            entries.numbers(responses.grace),
            entries.numbers(responses.keep),
            entries.numbers(choose(most_grace >= 0, most_grace, math.inf)),
        )


@dataclass(frozen=True)
class ConfiguredVarnish(Varnish):
    """Varnish with the user's VCL."""

    files: Config = field(kw_only=True, repr=False, hash=False)

    @property
    def program(self) -> Program | None:
        return self.files.program

    @property
    def _digest(self) -> str:
        return self.files.digest

    @property
    def attributes(self) -> Sequence[str]:
        return variables_of(self.files)
