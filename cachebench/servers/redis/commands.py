"""A stream of events as Redis's commands: their conditions, their keys, and what came before."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.formats.key_value.redis_commands import ENX, MODES, PROBE
from cachebench.servers.contents import (
    Contents,
    KeyTable,
    changes_lifetimes,
    contents_of,
    filled_keys,
)
from cachebench.servers.history import History, make_history
from cachebench.servers.redis.keyspace import NEW_COUNTER
from cachebench.servers.redis.layouts import Layout
from cachebench.servers.redis.memory import logged_overhead, measured_overhead, rooms_of
from cachebench.servers.redis.serving import FOLLOWS, KEEPS_TTL, LOADS, UNKNOWN_COUNTER
from cachebench.simulator.events import PASS, EventStream, all_keys
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Attribute, Codes, Operation
from cachebench.trace.recording import Recording

_WRITTEN = ("uses", "type", "count", "bytes", "longest")
_LONGEST_PAUSE = 2.0  # Seconds from an EXISTS to the GET that follows it.


@dataclass(frozen=True, eq=False)
class Commands:
    stream: EventStream
    modes: Codes
    """For each event. Empty if none has a condition."""
    rooms: Integers
    """For each version of each item."""
    overhead: int
    is_refilled: Flags | bool = True
    """For each item, like the next three: whether the application stores it again after a miss."""
    fill_uses: Codes | int = 0
    counters: NDArray[np.int16] | int = UNKNOWN_COUNTER
    gets_after_hit: Floats | None = None
    """The reads that follow a hit of EXISTS. None if no client reads so."""
    last_visits: Floats | None = None
    """As in `History`, where the history lacks the keys that the server had evicted."""


class LoggedKeys:
    """What a log of Redis's own commands, and any survey, tell of each key."""

    def __init__(self, trace: Trace, setup: Setup, stream: EventStream, layout: Layout) -> None:
        recording = trace.recording
        self._recording = recording if recording and recording.is_surveyed else None
        self._trace, self._setup, self._layout = trace, setup, layout
        self._table = table = KeyTable.of(all_keys(trace), self._recording)
        self._stream = table.with_lifetimes(stream) if setup.ttl is None else stream

        written = pl.DataFrame(schema={"key": pl.String, **dict.fromkeys(_WRITTEN, pl.Float64)})
        if trace.source.written is not None:
            written = pl.concat([written, trace.source.written], how="diagonal_relaxed")
        keys, written = table.keys.to_frame(), written.with_columns(is_written=True)
        self._written = keys.join(written, "key", "left", maintain_order="left")
        values = np.ones(table.named, np.int64)
        if len(stream.bytes):
            np.maximum.at(values, stream.owners_of(np.arange(len(stream.bytes))), stream.bytes)
        self._rooms = rooms_of(
            layout, table, self._written, table.padded(values, 0), self._recording
        )
        self._overhead, self._scale = logged_overhead(layout, trace), 1.0
        if self._recording is not None and "used_memory" in self._recording.statistics:
            self._overhead, self._scale = measured_overhead(
                layout, trace, self._recording, table, self._rooms.keys
            )

    def commands(self, is_warm: bool, makes_up_traffic: bool, knows_counters: bool) -> Commands:
        table, stream, rooms = self._table, self._stream, self._rooms
        modes, gets_after_hit = self._modes
        uses = self._written["uses"].to_numpy()
        uses = np.nan_to_num(uses[table.donors(~np.isnan(uses), of_any_pattern=False)])
        # Beside cached keys that expire, one that does not is of another kind.
        kind = 2 * table.group + self._expires
        is_refilled = np.isin(kind, kind[filled_keys(self._trace, table)])
        is_refilled |= not self._trace.source.fills and self._recording is None

        sizes = stream.for_versions(rooms.keys[: table.named])
        if len(stream.owners):
            own = self._layout.string_key(table.name_length[stream.owners], stream.bytes)
            sizes = np.where(rooms.is_string[stream.owners], own + rooms.correction, sizes)
        like, counters = np.arange(table.named), np.full(len(table), np.nan)
        last_visits = None
        if self._recording is not None and is_warm:
            if self._recording.evictions and not makes_up_traffic:
                last_visits = self._history(self._recording, True).last_visits(table.named)
            history = self._history(self._recording, makes_up_traffic)
            like = history.like
            sizes = np.append(sizes, (rooms.keys[like] * history.merged)[table.named :])
            stream, modes = history.before(stream), history.repeated(modes, LOADS)
            counters = self._contents.frequency if knows_counters else counters
        return Commands(
            stream,
            frozen(modes, np.uint8),
            np.rint(sizes * self._scale).astype(np.int64),
            self._overhead,
            is_refilled[like],
            np.rint(uses[like]).clip(0, 255).astype(np.uint8),
            np.nan_to_num(counters[like], nan=UNKNOWN_COUNTER).astype(np.int16),
            gets_after_hit,
            last_visits,
        )

    @cached_property
    def _expires(self) -> Flags:
        expires = np.isfinite(self._table.surveyed("ttl"))
        expires[self._stream.items[np.isfinite(self._stream.all_lifetimes())]] = True
        return expires

    @cached_property
    def _contents(self) -> Contents:
        return contents_of(self._trace, self._setup, self._table, self._rooms.keys)

    def _history(self, recording: Recording, makes_up_traffic: bool) -> History:
        table, contents, stream = self._table, self._contents, self._stream
        if not makes_up_traffic:
            return make_history(stream, table, contents)
        # Under other times to live, a key that expired may still be there.
        may_evict = np.full(len(table), recording.evictions > 0 or changes_lifetimes(self._setup))
        is_held = contents.copies > 0
        policy = recording.settings.get("maxmemory-policy", "")
        if policy.startswith("volatile"):
            may_evict &= self._expires
            is_held &= np.isfinite(contents.remaining)
        residence = contents.longest_idle(is_held) if policy.endswith(("lru", "lrm")) else None
        if residence is None:  # By Little's law, for the keys that are not used again.
            is_held &= ~(contents.frequency > NEW_COUNTER + 1)
            gone = recording.evictions + recording.changes.get("expired_keys", 0)
            residence = contents.copies[is_held].sum() * self._trace.duration / max(gone, 1)
        return make_history(
            stream, table, contents, may_evict, residence * bool(recording.evictions)
        )

    @cached_property
    def _modes(self) -> tuple[Codes, Floats | None]:
        trace, stream = self._trace, self._stream
        modes = stream.for_events(_mode_codes(trace.details.attributes["mode"])).copy()
        if (changes := trace.changes) is not None and len(stream.is_request):
            own = _mode_codes(changes.attributes["mode"])
            keeps = (own == ENX) | (changes.ttl is None or np.isnan(changes.ttl))
            own = own | np.uint8(KEEPS_TTL) * (keeps & (changes.operation == Operation.WRITE))
            own = (
                own[changes.operation == Operation.EXPIRE]
                if self._setup.writes == "ignore"
                else own
            )
            modes[~stream.is_request] = own[: np.count_nonzero(~stream.is_request)]
        if PROBE not in modes:
            return modes, None
        return modes, self._mark_guarded(modes)

    def _mark_guarded(self, modes: Codes) -> Floats | None:
        """Mark the reads that a client sends only because EXISTS found their key.

        Gives, for each request, how many such reads a hit of it brings, less one for such a read.
        """
        trace, stream, group = self._trace, self._stream, self._table.group
        is_probe = stream.of_requests(modes) == PROBE
        is_missed = stream.of_requests(stream.all_operations()) == PASS
        if trace.source.fills and trace.details.latency is not None:
            is_missed |= ~np.isnan(trace.details.latency)
        order = np.argsort(trace.item, kind="stable")
        item, time, is_found = trace.item[order], trace.time[order], (is_probe & ~is_missed)[order]
        # Several clients may ask for one key at once, so reads are set against the open probes.
        begins = np.append(True, (np.diff(item) != 0) | (np.diff(time) > _LONGEST_PAUSE))
        steps = pl.DataFrame({"run": np.cumsum(begins), "step": is_found * 1 - ~is_probe[order]})
        total = steps.select(pl.col("step").cum_sum().over("run"), "run")
        lowest = total.select(pl.col("step").cum_min().over("run").clip(None, 0))["step"].to_numpy()
        follows = np.zeros(len(order), np.bool_)
        follows[order] = ~is_probe[order] & (lowest == np.where(begins, 0, np.roll(lowest, 1)))
        of_request = group[trace.item]
        followers, found, reads = (
            np.bincount(of_request, flags) for flags in (follows, is_probe & ~is_missed, ~is_probe)
        )
        share = np.where(followers > 0.8 * reads, followers / found.clip(1), 0)[of_request]
        if not (follows := follows & (share > 0)).any():
            return None
        modes[stream.for_events(follows)] = FOLLOWS
        modes[stream.for_events(is_probe & (share > 0.5))] = 0  # With its GET, it is one use.
        return np.asarray(is_probe * share - follows)


def _mode_codes(attribute: Attribute) -> Codes:
    codes = attribute.values.replace_strict(MODES, range(len(MODES)), default=0)
    return codes.to_numpy().astype(np.uint8)[attribute.codes]
