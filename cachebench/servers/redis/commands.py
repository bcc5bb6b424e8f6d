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
from cachebench.servers.redis.followers import Followers, find_followers
from cachebench.servers.redis.keyspace import NEW_COUNTER
from cachebench.servers.redis.layouts import Layout
from cachebench.servers.redis.memory import logged_overhead, measured_overhead, rooms_of
from cachebench.servers.redis.serving import FOLLOWS, KEEPS_TTL, LOADS, UNKNOWN_COUNTER
from cachebench.simulator.events import EventStream, all_keys
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Attribute, Codes, Operation
from cachebench.trace.recording import Recording

_WRITTEN = ("uses", "type", "count", "bytes", "longest")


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
    followers: Followers | None = None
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
        modes, followers = self._modes
        uses = self._written["uses"].to_numpy()
        uses = np.nan_to_num(uses[table.donors(~np.isnan(uses), of_any_pattern=False)])
        if followers is not None:
            uses[np.unique(self._trace.item[followers.is_read_back])] += 1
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
            followers,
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
    def _modes(self) -> tuple[Codes, Followers | None]:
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
        followers = find_followers(trace, self._table.group, stream.of_requests(modes) == PROBE)
        if followers is not None:
            modes[stream.for_events(followers.is_sure_hit)] = FOLLOWS
            modes[stream.for_events(followers.is_guard)] = 0  # With its GET, it is one use.
        return modes, followers


def _mode_codes(attribute: Attribute) -> Codes:
    codes = attribute.values.replace_strict(MODES, range(len(MODES)), default=0)
    return codes.to_numpy().astype(np.uint8)[attribute.codes]
