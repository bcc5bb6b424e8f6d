"""nginx's proxy cache: files in LRU order, which only a separate cache manager ever trims.

Between the manager's rounds the cache outgrows `max_size`, and inactive entries still hit.
Checked against ngx_http_file_cache.c, ngx_http_upstream.c and ngx_slab.c of nginx 1.22.1.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cachebench.servers.responses import ANY_CODE, NO_STATUS, by_code, with_lifetimes
from cachebench.servers.server import Server
from cachebench.servers.sizes import name_lengths, value_sizes
from cachebench.servers.spelling import parse_seconds, spell_seconds, spell_size
from cachebench.servers.state import (
    ServerState,
    hold,
    let_go,
    make_state,
    next_item,
    outcome_of_state,
    pass_by,
    settle,
)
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
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    EventStream,
    operation_at,
)
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.structures.lists import (
    LINKS,
    link_before,
    oldest_in,
    start_lists,
    unlink_and_prefetch,
)
from cachebench.support.compiled import inline, kernel
from cachebench.trace import kept_share

UNLIMITED = "unlimited"
BLOCK = 4096
EXAMPLE_PATH = "/var/cache/nginx keys_zone=main:"
_FILE_HEADER = 365  # nginx's own 336 bytes, and the key's line but for its path.
_LONGEST_SLEEP = 10.0
_DEFAULT_CODES = ("200", "301", "302")
_CODE = re.compile(r"[1-5]\d\d|any")
_STALE_REASON = re.compile(r"off|error|timeout|invalid_header|updating|http_\d{3}")
_ROW = [*LINKS, ("idle_after", "f8"), ("uses", "u4")]  # An item has a key while `uses` is above 0.
_STATE = [("keys", "i8"), ("watermark", "i8")]
_NO_LIFETIME = (
    "nginx has no valid= and the log has no Cache-Control, so nothing expires in this replay. "
    "The real one stores only what its origin gives a lifetime: set valid= to that lifetime, "
    "or log $upstream_http_cache_control."
)


class _Settings(NamedTuple):
    max_size: int
    most_keys: int
    inactive: float
    min_uses: int
    manager_files: int
    manager_sleep: float


@dataclass(frozen=True)
class Nginx(Server):
    """nginx's proxy cache. The capacity is max_size."""

    name = "nginx"
    memory_step = BLOCK

    valid: str = parameter("", "proxy_cache_valid, as in 10m, or '200 10m+404 1m' for several")
    inactive: str = parameter("10m", "how long an entry may go unused")
    min_uses: int = parameter(1, "proxy_cache_min_uses: the request that stores a response")
    keys_zone: str = parameter(UNLIMITED, "the size of the keys zone, as in 10m")
    use_stale: str = parameter("off", "proxy_cache_use_stale; a stale answer is no hit")
    ignore_headers: str = parameter("", "Cache-Control, if proxy_ignore_headers names it")
    manager_files: int = parameter(100, "the most entries that the manager removes in a round")
    manager_sleep: str = parameter("50ms", "the manager's pause after such a full round")
    header_bytes: int = parameter(100, "the origin's headers, which each cache file holds too")

    def __post_init__(self) -> None:
        self.lifetimes()
        self._seconds("inactive")
        self._require_within("min_uses", 1, 1023)
        self._require("keys_zone", self.most_keys > 0, "12k or more")
        reasons = self.use_stale.split()
        is_sound = bool(reasons) and all(map(_STALE_REASON.fullmatch, reasons))
        self._require("use_stale", is_sound, "off, or reasons such as 'error updating'")
        ignored = self.ignore_headers.lower()
        self._require("ignore_headers", ignored in ("", "cache-control"), "Cache-Control")
        self._require_within("manager_files", 1, 10**9)
        self._require("manager_sleep", self._seconds("manager_sleep") >= 0.001, "1ms or more")
        self._require_within("header_bytes", 0, 10**6)

    def lifetimes(self) -> dict[int, float]:
        """By status code. As in nginx, the first line of `valid` that covers a code counts."""
        lifetimes: dict[int, float] = {}
        for *codes, time in self._valid_lines():
            seconds = parse_seconds(time)
            sound = seconds is not None and all(map(_CODE.fullmatch, codes))
            self._require("valid", sound, "a time such as 10m, after any status codes")
            for code in () if ANY_CODE in lifetimes else codes or _DEFAULT_CODES:
                lifetimes.setdefault(ANY_CODE if code == "any" else int(code), seconds or 0.0)
        return lifetimes

    def with_lifetime(self, seconds: int) -> "Nginx":
        """These settings, with the line of `valid` that covers status 200 raised to `seconds`."""
        lines = self._valid_lines()
        for line in lines:
            if len(line) == 1 or {"200", "any"} & set(line[:-1]):
                if seconds > self.lifetimes()[200]:
                    line[-1] = spell_seconds(seconds)
                break
        return replace(self, valid="+".join(map(" ".join, lines)))

    def _valid_lines(self) -> list[list[str]]:
        return [line.split() for line in self.valid.split("+") if line.strip()]

    @property
    def most_keys(self) -> int:
        """A page of the zone costs 24 bytes more and holds 32 keys. nginx takes 33 places."""
        if self.keys_zone == UNLIMITED:
            return 2**53
        return (self._bytes("keys_zone") - 704) // (BLOCK + 24) * 32 - 33

    def config(self, capacity: int) -> list[str]:
        zone = "10m" if self.keys_zone == UNLIMITED else spell_size(self._bytes("keys_zone"))
        path = [
            f"proxy_cache_path {EXAMPLE_PATH}{zone}",
            f"max_size={spell_size(capacity)}",
            f"inactive={spell_seconds(math.ceil(self._seconds('inactive')) or 1)}",
        ]
        if self.manager_files != Nginx.manager_files:
            path.append(f"manager_files={self.manager_files}")
        if self.manager_sleep != Nginx.manager_sleep:
            path.append(f"manager_sleep={round(1000 * self._seconds('manager_sleep'))}ms")
        lines = [" ".join(path)]
        for *codes, time in self._valid_lines():
            seconds = math.ceil(parse_seconds(time) or 0)
            lines.append(" ".join(["proxy_cache_valid", *codes, spell_seconds(seconds)]))
        lines.append(f"proxy_cache_min_uses {self.min_uses}")
        if self.use_stale != Nginx.use_stale:
            lines.append(f"proxy_cache_use_stale {self.use_stale}")
        return [f"{line};" for line in lines]

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        trace, lifetimes, warnings = run.trace, self.lifetimes(), []
        if not lifetimes and trace.details.ttl is None:
            lifetimes = dict.fromkeys(map(int, _DEFAULT_CODES), math.inf)
            warnings.append(_NO_LIFETIME)
        if trace.details.status is None and trace.details.response is not None:
            warnings.append(NO_STATUS.format("$upstream_cache_status"))
        obeyed = by_code({ANY_CODE: not self.ignore_headers})
        stream = with_lifetimes(stream, run, by_code(lifetimes), obeyed)
        files = value_sizes(trace, stream) + name_lengths(trace, stream)
        files += _FILE_HEADER + self.header_bytes
        server = make_state(run, stream, -(-files // BLOCK) * BLOCK, _ROW, _STATE, 1)
        start_lists(server.rows, 1)
        server.totals["watermark"] = 2**62
        kept = kept_share(trace)
        settings = _Settings(
            max_size=run.capacity // BLOCK * BLOCK if run.in_bytes else run.capacity + 1,
            most_keys=max(1, round(self.most_keys * kept)),
            inactive=self._seconds("inactive"),
            min_uses=self.min_uses,
            manager_files=max(1, round(self.manager_files * kept)),
            manager_sleep=self._seconds("manager_sleep"),
        )
        _serve(server, settings)
        return outcome_of_state(run, server, warnings)


@kernel
def _serve(server: ServerState, settings: _Settings) -> None:
    stream, rows, totals = server.stream, server.rows, server.totals[0]
    next_round = stream.times[0]
    for now in range(len(stream.items)):
        item, time, operation = next_item(server, now), stream.times[now], operation_at(stream, now)
        while next_round <= time:
            if totals["keys"] == 0:
                next_round += (time - next_round) // _LONGEST_SLEEP * _LONGEST_SLEEP
            next_round += _manage(server, settings, np.floor(next_round))
        row, second = rows[item], np.floor(time)
        verdict = cause_of(row["fate"], second > row["deadline"])
        if verdict == EVICTED and second >= row["idle_after"]:
            verdict = EXPIRED
        if operation == PASS:
            verdict = pass_by(row)
        elif operation == DELETE:
            if row["uses"]:
                _forget(server, item, INVALIDATED)
            row["fate"] = after_delete(verdict)
        elif operation == EXPIRE:
            if verdict == HELD:
                row["deadline"] = second + stream.lifetimes[now]
        else:
            _use_key(server, settings, item, second)
            if verdict != HELD or operation != READ:
                _fetch(server, settings, item, second, now)
        settle(server, now, verdict, totals["used"])


@inline
def _use_key(server: ServerState, settings: _Settings, item: int, second: float) -> None:
    """Every URL that is asked for takes a key, and in a full zone pushes out the oldest."""
    rows, totals, ring = server.rows, server.totals[0], len(server.rows) - 1
    if rows[item]["uses"]:
        unlink_and_prefetch(rows, item)
    else:
        if totals["keys"] >= settings.most_keys:
            totals["watermark"] = totals["keys"] - totals["keys"] // 8
            _forget(server, oldest_in(rows, ring), EVICTED)
        totals["keys"] += 1
    link_before(rows, ring, item)
    rows[item]["uses"] = min(rows[item]["uses"] + 1, settings.min_uses)
    rows[item]["idle_after"] = second + settings.inactive


@inline
def _fetch(server: ServerState, settings: _Settings, item: int, second: float, now: int) -> None:
    row, ttl = server.rows[item], server.stream.lifetimes[now]
    if ttl > 0 and row["uses"] >= settings.min_uses:
        if row["fate"] == HELD:
            server.totals[0]["used"] -= row["room"]
            let_go(server, item, EXPIRED)
        hold(server, item, now)
        server.totals[0]["used"] += row["room"]
        row["deadline"] = second + ttl
    elif row["fate"] != HELD:
        row["fate"], row["deadline"] = NOT_ADMITTED if ttl > 0 else UNCACHEABLE, second + ttl
        if settings.min_uses == 1:  # There is no count to remember.
            _forget(server, item, EVICTED)


@inline
def _forget(server: ServerState, item: int, cause: int) -> None:
    row, totals = server.rows[item], server.totals[0]
    unlink_and_prefetch(server.rows, item)
    row["uses"] = 0
    totals["keys"] -= 1
    if row["fate"] == HELD:
        let_go(server, item, cause)
        totals["used"] -= row["room"]


@inline
def _manage(server: ServerState, settings: _Settings, second: float) -> float:
    """One round of the cache manager. Gives the seconds until the next.

    It settles that time before it trims to size, so it may sleep on an entry that it then removes.
    """
    rows, totals, ring = server.rows, server.totals[0], len(server.rows) - 1
    removed, sleep = 0, _LONGEST_SLEEP
    while totals["keys"]:
        left = rows[oldest_in(rows, ring)]["idle_after"] - second
        if left > 0:
            sleep = min(max(left, 1.0), sleep)
            break
        _forget(server, oldest_in(rows, ring), EXPIRED)
        removed += 1
        if removed >= settings.manager_files:
            return settings.manager_sleep
    while totals["used"] >= settings.max_size or totals["keys"] >= totals["watermark"]:
        if totals["keys"] == 0:
            return _LONGEST_SLEEP
        _forget(server, oldest_in(rows, ring), EVICTED)
        removed += 1
        if removed >= settings.manager_files:
            return settings.manager_sleep
    return sleep
