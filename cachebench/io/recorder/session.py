"""One recording: a survey of keys, the log of commands, and a survey of the keys in it."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.rows.table import Handling
from cachebench.io.recorder.feed import Feed
from cachebench.io.recorder.live import (
    LiveServer,
    RefusedError,
    ServerError,
    Statistics,
    sound_rows,
)
from cachebench.io.writers.recording import Spool
from cachebench.support import progress
from cachebench.support.deferred import pl
from cachebench.support.units import format_bytes

_POLL = 0.2  # Seconds between two readings of the server's statistics.
_LAG_POLLS = 10  # The server notes the size of a client's buffer only about once a second.
_LARGEST_BLOCK, _LONGEST_BLOCK = 8 << 20, 2.0  # In bytes, and in seconds.
_LARGEST_SPOOL = 1 << 30
_MOST_COUNTERS = 2000
_HURRIED_SURVEY = 2.0  # Seconds, for a recording that was cut short.
_CHANGES = """
    keyspace_hits keyspace_misses evicted_keys expired_keys errorstat_OOM used_memory keys expires
    get_hits get_misses cmd_get cmd_touch evictions delete_hits delete_misses
    incr_hits incr_misses decr_hits decr_misses
""".split()  # noqa: SIM905


class Session:
    """Surveys stay outside the log, since the server counts their questions as hits."""

    def __init__(
        self, server: LiveServer, spool: Spool, most_keys: int, is_stopped: Callable[[], bool]
    ) -> None:
        self._server, self._spool = server, spool
        self._most_keys, self._is_stopped = most_keys, is_stopped
        self._polls: list[tuple[float, Statistics]] = []
        self._offset = time.time() - time.monotonic()
        self._problems: Counter[tuple[str, str]] = Counter()
        self._is_surveyed = False
        self.fault: str | None = None
        """Why it ended early, unless the user asked for that."""

    def survey_before(self, keys: int) -> None:
        found = []
        try:
            with progress.task("Surveying keys"):
                for part in self._server.survey(self._most_keys) if keys else ():
                    found += [part] * (len(part) > 0)
                    if self._is_stopped():
                        return
        except RefusedError as error:
            self._server.warnings.append(
                f"{error}, so the recording lacks the keys that were there, and tune will advise "
                "no smaller memory."
            )
            return
        self._is_surveyed = True
        if found:
            self._spool.add(pl.concat(found).with_columns(survey=pl.lit("before")), True)

    def follow(self, seconds: float) -> None:
        feed = Feed(self._server)
        try:
            for rows, frame in self._server.parse(self._blocks(feed, seconds)):
                for remark in rows.remarks:
                    if remark.handling == Handling.UNREPLAYED:
                        self._problems[remark.reason, remark.remedy] += int(remark.rows.sum())
                self._spool.add(sound_rows(rows, frame))
        except OSError as error:
            self.fault = f"the disk takes no more ({error.strerror})"
        finally:
            feed.close()
            self._offset = feed.offset if math.isfinite(feed.offset) else self._offset

    def _blocks(self, feed: Feed, seconds: float) -> Iterator[Block]:
        start = taken_at = time.monotonic()
        lags: deque[float] = deque(maxlen=_LAG_POLLS)
        waiting, line = b"", 1
        with progress.task(f"Recording {self._server.place}", seconds) as update:
            is_over = False
            while not is_over or feed.has_lines or waiting:
                if not is_over:
                    self.fault = self._check(feed, lags)
                    update(elapsed := time.monotonic() - start)
                    if is_over := bool(self.fault) or self._is_stopped() or elapsed >= seconds:
                        feed.close()
                waiting += feed.take(_LARGEST_BLOCK)
                is_due = is_over or time.monotonic() - taken_at > _LONGEST_BLOCK
                if waiting and (is_due or len(waiting) >= _LARGEST_BLOCK):
                    yield (block := Block(waiting, line))
                    waiting, line, taken_at = b"", line + block.line_count, time.monotonic()
                elif not is_over:
                    time.sleep(min(_POLL, seconds - elapsed))

    def _check(self, feed: Feed, lags: deque[float]) -> str | None:
        """Read the server's statistics, and say why recording must stop, if it must."""
        if self._spool.size > _LARGEST_SPOOL:
            return f"a recording holds at most {format_bytes(_LARGEST_SPOOL)}"
        try:
            statistics = self._server.statistics()
        except ServerError as error:
            return str(error)
        # Redis logs each of these readings, so a log that is silent since the last is late.
        silence = self._polls[-1][0] - feed.heard_at if self._polls else 0.0
        lags.append(max(feed.take_lag(), silence))
        first = self._polls[0][1] if self._polls else statistics
        hits, misses = self._server.counters
        if any(statistics.get(name, 0) < first.get(name, 0) for name in (hits, misses)):
            return "the server's statistics were reset"
        self._polls.append((time.monotonic(), statistics))
        return feed.fault or self._server.strain(first, statistics, max(lags))

    def survey_after(self, is_hurried: Callable[[], bool]) -> None:
        """Half of the keys are the most requested, and half are taken at random."""
        counts = [part["key"].value_counts() for part in self._spool.events("key")]
        if not (counts and self._is_surveyed):
            return
        named = pl.concat(counts).group_by("key").sum().sort("count", "key", descending=True)
        top = self._most_keys // 2
        keys = pl.concat([named["key"][:top], named["key"][top:].shuffle(0)[: top or 1]])
        start, found = time.monotonic(), []
        try:
            with progress.task("Measuring keys"):
                for part in self._server.measure(keys):
                    found.append(part)
                    if is_hurried() and time.monotonic() - start > _HURRIED_SURVEY:
                        break
        except ServerError as error:
            if not self.fault:
                self._server.warnings.append(f"{error}, so the sizes of new keys are estimated.")
        try:
            if found:
                self._spool.add(pl.concat(found).with_columns(survey=pl.lit("after")), True)
        except OSError as error:
            self.fault = self.fault or f"the disk takes no more ({error.strerror})"

    @property
    def origin(self) -> int:
        return math.floor(self._polls[0][0] + self._offset) - 1 if self._polls else 0

    def on_one_clock(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Surveys are timed by this machine, and commands by the server."""
        offset = pl.when(pl.col("survey").is_null()).then(0.0).otherwise(self._offset)
        return rows.with_columns((pl.col("time") + offset - self.origin).round(6))

    def header(self) -> dict[str, Any]:
        server, polls = self._server, self._polls
        first, last = (polls[at][1] if polls else {} for at in (0, -1))
        chosen = np.unique(np.linspace(0, len(polls) - 1, min(len(polls), _MOST_COUNTERS)).round())
        counters = [
            [round(at + self._offset - self.origin, 4), *(seen[name] for name in server.counters)]
            for at, seen in (polls[int(index)] for index in chosen)
            if set(server.counters) <= set(seen)
        ]
        if "mem_clients_normal" in first:
            mean = np.mean([seen.get("mem_clients_normal", 0) for _, seen in polls])
            first = first | {"mem_clients_mean": round(float(mean))}
        problems = (
            f"{count:,} times, {reason}. {remedy}"
            for (reason, remedy), count in self._problems.items()
            if count
        )
        return {
            "origin": self.origin,
            "server": server.name,
            "server_version": server.version,
            "settings": server.settings,
            "statistics": first,
            "changes": {n: last[n] - first[n] for n in _CHANGES if n in first and n in last},
            "counters": counters,
            "is_surveyed": self._is_surveyed,
            "warnings": [*server.warnings, *problems],
        }
