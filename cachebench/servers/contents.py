"""The keys that a recorded server held, joined to those that its commands name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachebench.simulator.events import EXPIRE, EventStream
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.patterns import find_patterns, match_patterns, values_by_pattern
from cachebench.trace.presence import first_read_kinds
from cachebench.trace.recording import Recording

_MOST_UNNAMED = 2_000_000


@dataclass(frozen=True, eq=False)
class KeyTable:
    """A row for each key of a stream's catalogue, and then for each other key of the survey."""

    keys: pl.Series
    named: int
    group: Items
    """Its pattern."""
    name_length: Integers
    before: pl.DataFrame
    after: pl.DataFrame
    """The surveys, row by row. They are null where they lack the key."""

    @staticmethod
    def of(named: pl.Series, recording: Recording | None) -> KeyTable:
        keys = named.to_frame("key")
        before = after = keys.clear()
        if recording is not None:
            before, after = recording.before, recording.after
            others = before.select("key").join(keys, "key", "anti", maintain_order="left")
            keys = pl.concat([keys, others])

        def joined(frame: pl.DataFrame) -> pl.DataFrame:
            return keys.join(frame, "key", "left", maintain_order="left")

        length = keys["key"].str.len_bytes()
        if recording is not None and recording.name_lengths is not None:
            length = joined(recording.name_lengths)["length"].fill_null(length)
        group = match_patterns(keys["key"], find_patterns(keys["key"]))
        lengths = length.to_numpy().astype(np.int64)
        return KeyTable(keys["key"], len(named), group, lengths, joined(before), joined(after))

    def __len__(self) -> int:
        return len(self.keys)

    def surveyed(self, name: str, is_after: bool = False) -> Floats:
        """NaN where the survey does not tell."""
        survey = self.after if is_after else self.before
        if name not in survey.columns:
            return np.full(len(self), np.nan)
        return survey[name].cast(pl.Float64).to_numpy().copy()

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """An array for the first keys, as one for all."""
        return np.append(values, np.full(len(self) - len(values), fill, values.dtype))

    def donors(
        self, knows: Flags, of_any_pattern: bool = True, kinds: Integers | int = 0
    ) -> Integers:
        """For each key, itself if it `knows`, or else a random one of its pattern that does.

        With `kinds`, it is of the same kind too.
        """
        donor, random = np.arange(len(self)), np.random.default_rng(0)
        groups = self.group + (self.group.max() + 1) * kinds
        for group in np.unique(groups[~knows]):
            is_member = groups == group
            offered = np.flatnonzero(knows & is_member)
            offered = np.flatnonzero(knows) if of_any_pattern and not len(offered) else offered
            if len(offered):
                donor[is_member & ~knows] = random.choice(offered, (is_member & ~knows).sum())
        return donor

    def with_lifetimes(self, stream: EventStream) -> EventStream:
        """A key whose time to live the log does not show has that of another of its pattern."""
        lifetimes, ttl = stream.all_lifetimes().copy(), np.full(len(self), np.nan)
        is_known = ~np.isnan(lifetimes)
        ttl[stream.items[is_known]] = lifetimes[is_known]
        ttl = ttl[self.donors(~np.isnan(ttl), of_any_pattern=False)]
        left = np.fmax(*(self.surveyed("ttl", is_after) for is_after in (False, True)))
        longest = np.zeros(self.group.max() + 1)
        np.fmax.at(longest, self.group, np.where(np.isfinite(left), left, 0))
        ttl = np.where(np.isfinite(left) & ~np.isfinite(ttl), longest[self.group], ttl)
        ttl[np.isinf(left)] = np.inf
        is_missing = ~is_known & (stream.all_operations() != EXPIRE)
        lifetimes[is_missing] = ttl[stream.items[is_missing]]
        return stream._replace(lifetimes=frozen(lifetimes, np.float64))


@dataclass(frozen=True, eq=False)
class Contents:
    """The server at the start of its log. Each array has an entry for each key of a `KeyTable`."""

    copies: Integers
    """How many held keys it stands for: 0 or 1 if the commands name it."""
    merged: int
    """How many keys a copy of an unnamed key takes the room of. Above 1 only on a vast server."""
    idle: Floats
    """Seconds, or NaN."""
    remaining: Floats
    """Seconds to live."""
    frequency: Floats
    """Its LFU counter, or NaN."""

    def longest_idle(self, among: Flags) -> float | None:
        """For how long LRU keeps a key that is not used. Sampling lets a few stay longer."""
        idle = self.idle[among & ~np.isnan(self.idle)]
        return float(np.quantile(idle, 0.9)) if len(idle) else None


def changes_lifetimes(setup: Setup) -> bool:
    return setup.ttl is not None or bool(setup.ttl_for)


def contents_of(
    trace: Trace, setup: Setup, table: KeyTable, rooms: Floats, may_merge: bool = True
) -> Contents:
    """A held key that a partial survey missed is like one that it found, and that is read alike."""
    weight = np.nan_to_num(table.surveyed("weight"))
    is_named = np.arange(len(table)) < table.named
    is_held = weight > 0
    if (recording := trace.recording) is not None and recording.was_present is not None:
        is_held |= table.padded(recording.was_present, False)
    is_partial = (weight > 1).any()
    is_guessed = is_held & (weight == 0)
    donor = table.donors(weight > 0, of_any_pattern=False)
    kinds = table.padded(first_read_kinds(trace, _filled_reads(trace)) + 1, 0)
    alike = table.donors(weight > 0, of_any_pattern=False, kinds=kinds)
    donor = np.where(is_guessed & (weight[alike] > 0), alike, donor)

    delay = np.nan_to_num(trace.time[0] - table.surveyed("time")).clip(0)
    idle = (table.surveyed("idle") + delay)[donor]
    remaining = (table.surveyed("ttl") - delay)[donor]
    frequency = table.surveyed("frequency")[donor]
    if not is_partial:  # Then it came between the survey and the log.
        idle[is_guessed], frequency[is_guessed] = 0.0, np.nan
    later = table.surveyed("ttl", True) + table.surveyed("time", True) - trace.time[0]
    is_unchanged = is_guessed & ~np.isnan(later) & ~_is_stored(trace, table)
    remaining[is_unchanged] = later[is_unchanged]
    remaining[np.isnan(remaining)] = np.inf
    if changes_lifetimes(setup):
        ttl = values_by_pattern(
            table.keys, setup.ttl_for, np.nan if setup.ttl is None else setup.ttl
        )
        left = (ttl - np.nan_to_num(idle)) * np.random.default_rng(1).uniform(1e-9, 1, len(ttl))
        remaining = np.where(np.isnan(ttl), remaining, left)

    weight[is_named & (weight > 1)], total = 1, weight @ rooms
    if is_partial and (unnamed := weight[~is_named] @ rooms[~is_named]):
        weight[~is_named] *= max(total - rooms[is_held & is_named].sum(), 0) / unnamed
    merged = int(np.ceil(max(weight[~is_named].sum(), 1) / _MOST_UNNAMED)) if may_merge else 1
    copies = np.floor(weight / merged + np.random.default_rng(0).random(len(table)))
    copies = np.where(is_named, is_held, copies) * (remaining > 0)
    return Contents(copies.astype(np.int64), merged, idle, remaining, frequency)


def _is_stored(trace: Trace, table: KeyTable) -> Flags:
    is_stored = np.zeros(len(table), np.bool_)
    if trace.changes is not None:
        is_stored[trace.changes.item] = True
    return is_stored | filled_keys(trace, table)


def filled_keys(trace: Trace, table: KeyTable) -> Flags:
    """Whether the log shows a fill of each."""
    is_filled = np.zeros(len(table), np.bool_)
    is_filled[trace.item[_filled_reads(trace)]] = True
    return is_filled


def _filled_reads(trace: Trace) -> Integers:
    latency = trace.details.latency if trace.source.fills else None
    return np.zeros(0, np.int64) if latency is None else np.flatnonzero(~np.isnan(latency))
