"""Varnish with its built-in VCL and malloc storage: LRU, with grace, beside an unbounded Transient.

Checked against builtin.vcl and the parameter reference of Varnish 7.1.1, and against
cache_rfc2616.c, cache_fetch.c and storage_lru.c in Varnish's repository.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cachebench.servers.responses import NO_STATUS, by_code, with_lifetimes
from cachebench.servers.server import Server
from cachebench.servers.sizes import value_sizes
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import (
    ServerState,
    hold,
    let_go,
    make_state,
    next_item,
    outcome_of_state,
    pass_by,
    room_at,
    settle,
)
from cachebench.simulator.alarms import ALARM, NO_ITEM, answer_alarm, make_alarms, set_alarm
from cachebench.simulator.buffers import size_of
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    UNCACHEABLE,
    after_delete,
    cause_of,
)
from cachebench.simulator.event_log import STALE, log_refetch
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    EventStream,
    operation_at,
    version_at,
)
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.structures.lists import (
    LINKS,
    link_before,
    oldest_in,
    start_lists,
    unlink_and_prefetch,
)
from cachebench.simulator.structures.schedule import Schedule, soonest
from cachebench.support.compiled import inline, kernel

_OBJECT_HEADER = 170
_STORED_CODES = (200, 203, 204, 300, 301, 404, 410, 414)
_STORED_WITH_MAX_AGE = (*_STORED_CODES, 302, 307)
_TIMES = ("default_ttl", "default_grace", "default_keep", "shortlived", "lru_interval")
# An object is fresh until `fresh_until`, then in grace, then kept until its deadline.
_ROW = [*LINKS, *ALARM, ("fresh_until", "f8"), ("moved", "f8"), ("transient", "u1")]
_STATE = [("transient", "i8")]


class _Settings(NamedTuple):
    capacity: int
    grace: float
    keep: float
    shortlived: float
    lru_interval: float
    nuke_limit: int


@dataclass(frozen=True)
class Varnish(Server):
    """Varnish with its built-in VCL. The capacity is the size of -s malloc."""

    name = "varnish"

    default_ttl: str = parameter("120s", "the lifetime of a response without max-age")
    default_grace: str = parameter("10s", "how long an expired object is served while refreshed")
    default_keep: str = parameter("0s", "how long an object takes room after its grace")
    shortlived: str = parameter("10s", "objects that live less long go to Transient")
    lru_interval: str = parameter("2s", "the least time between two moves in the LRU list")
    nuke_limit: int = parameter(50, "the most objects that one fetch may evict")
    header_bytes: int = parameter(100, "the origin's headers, which each object holds too")

    def __post_init__(self) -> None:
        for setting in _TIMES:
            self._seconds(setting)
        self._require_within("nuke_limit", 0, 10**9)
        self._require_within("header_bytes", 0, 10**6)

    def config(self, capacity: int) -> list[str]:
        values = {setting: f"{self._seconds(setting):.15g}" for setting in _TIMES}
        values["nuke_limit"] = str(self.nuke_limit)
        shown = (n for n in values if "default" in n or getattr(self, n) != getattr(Varnish, n))
        flags = (f"-p {name}={values[name]}" for name in shown)
        return [" ".join([f"-s malloc,{spell_size(capacity)}", *flags])]

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        default = by_code(dict.fromkeys(_STORED_CODES, self._seconds("default_ttl")))
        obeyed = by_code(dict.fromkeys(_STORED_WITH_MAX_AGE, True))
        stream = with_lifetimes(stream, run, default, obeyed)
        rooms = value_sizes(run.trace, stream) + (_OBJECT_HEADER + self.header_bytes)
        server = make_state(run, stream, rooms, _ROW, _STATE, 1, len(stream.items))
        start_lists(server.rows, 1)
        _, grace, keep, shortlived, lru_interval = map(self._seconds, _TIMES)
        settings = _Settings(run.capacity, grace, keep, shortlived, lru_interval, self.nuke_limit)
        _serve(server, make_alarms(server.rows, stream), settings)
        details = run.trace.details
        is_blind = details.status is None and details.response is not None
        return outcome_of_state(run, server, [NO_STATUS.format("%{Varnish:handling}x")] * is_blind)


@kernel
def _serve(server: ServerState, alarms: Schedule, settings: _Settings) -> None:
    stream, rows, totals = server.stream, server.rows, server.totals[0]
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        while soonest(alarms) < time:
            due = answer_alarm(alarms, rows)
            if due != NO_ITEM and rows[due]["deadline"] < time:
                _drop(server, due, EXPIRED)
            elif due != NO_ITEM and rows[due]["fate"] == HELD:
                set_alarm(alarms, rows, due, rows[due]["deadline"])
        row = rows[item]
        verdict = cause_of(row["fate"], time > row["fresh_until"] + settings.grace)
        if operation == PASS:
            verdict = pass_by(row)
        elif operation == DELETE:
            _drop(server, item, INVALIDATED)
            row["fate"] = after_delete(verdict)
        elif operation == READ and verdict == HELD and time <= row["fresh_until"]:
            if not row["transient"] and time - row["moved"] >= settings.lru_interval:
                unlink_and_prefetch(rows, item)
                link_before(rows, len(rows) - 1, item)
                row["moved"] = time
        elif operation != EXPIRE or verdict == HELD:
            if operation == READ and verdict == HELD:
                server.log.answers[now] = STALE
                size = size_of(stream.bytes, version_at(stream, now))
                log_refetch(server.log, time, item, size)
            _drop(server, item, EXPIRED)
            _fetch(server, settings, item, time, now)
            set_alarm(alarms, rows, item, row["deadline"])
        settle(server, now, verdict, totals["used"] + totals["transient"])


@inline
def _fetch(server: ServerState, settings: _Settings, item: int, time: float, now: int) -> None:
    ttl, room = server.stream.lifetimes[now], room_at(server, now)
    rows, totals, ring = server.rows, server.totals[0], len(server.rows) - 1
    row, lifetime = rows[item], ttl + settings.grace + settings.keep
    row["fresh_until"], row["deadline"], row["moved"] = time + ttl, time + lifetime, time
    row["transient"] = lifetime < settings.shortlived
    if ttl <= 0:
        row["fate"] = UNCACHEABLE
    elif row["transient"]:
        hold(server, item, now)
        totals["transient"] += row["room"]
    else:
        for _ in range(settings.nuke_limit):
            if totals["used"] + room <= settings.capacity or totals["used"] == 0:
                break
            _drop(server, oldest_in(rows, ring), EVICTED)
        row["fate"] = NOT_ADMITTED
        if totals["used"] + room <= settings.capacity:
            hold(server, item, now)
            totals["used"] += row["room"]
            link_before(rows, ring, item)


@inline
def _drop(server: ServerState, item: int, cause: int) -> None:
    row, totals = server.rows[item], server.totals[0]
    if row["fate"] == HELD:
        let_go(server, item, cause)
        if row["transient"]:
            totals["transient"] -= row["room"]
        else:
            totals["used"] -= row["room"]
            unlink_and_prefetch(server.rows, item)
