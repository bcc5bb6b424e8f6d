"""What came before a recording, as events that stand before its own.

Each key that the server held is loaded at the time of its last use. That is enough for the recorded
policy in as much memory or less. Another policy, or more memory, would hold other keys by now, so
earlier traffic is made up: keys are visited at rates that fit the recording (see `rates`), and a
visit repeats one of the key's recorded visits. A key that the server did not hold had no visit for
as long as keys stay. One that the server never evicts was absent under any settings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachebench.servers.contents import Contents, KeyTable
from cachebench.servers.rates import RATES, VISITS, Population
from cachebench.simulator.causes import EVICTED, EXPIRED, FIRST
from cachebench.simulator.events import DELETE, PASS, WRITE, EventStream
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.units import format_duration

LOADED = -1

_LONGEST = 10  # The most traffic that is made up, in lengths of the recording.
_MOST_EVENTS = 3_000_000
_MOST_VISITS, _MOST_USES = 20, 4  # Of a held key, and in each. More hardly raise an LFU counter.
_BUSY, _FEW_BUSY, _MOSTLY_NEW = 4, 10, 0.3


@dataclass(frozen=True, eq=False)
class History:
    """Events in order of time. Items from the catalogue's length on are keys of its own."""

    times: Floats
    items: Integers
    copied: Integers
    """The recorded event that each repeats, or `LOADED` for a use of a key that was held."""
    deadlines: Floats
    """Those of the loaded keys."""
    like: Integers
    """For each item, the row of the key table whose size and kind it has."""
    merged: Integers
    """For each item, how many keys it takes the room of."""

    def repeated(self, values: NDArray[Any], loaded: ArrayLike) -> NDArray[Any]:
        """An array for the recorded events, with the history's before them."""
        earlier = np.where(self.copied == LOADED, loaded, values[self.copied])
        return frozen(np.append(earlier, values), values.dtype)

    def last_visits(self, items: int) -> Floats:
        """For each of the first items, the time of its last event, or NaN."""
        last = np.full(len(self.like), np.nan)
        last[self.items] = self.times
        return last[:items]

    def before(self, stream: EventStream, loading: int = WRITE) -> EventStream:
        """`stream` after these events. The sizes of new items follow those of its versions."""
        events, extra = len(stream.items), len(self.like) - stream.catalogue
        first_new = max(len(stream.bytes), stream.catalogue)
        own = np.where(self.items < stream.catalogue, 0, first_new - stream.catalogue) + self.items
        is_request = stream.is_request if len(stream.is_request) else np.ones(events, np.bool_)
        lifetimes = stream.all_lifetimes().copy()
        if not len(stream.lifetimes):
            lifetimes[stream.all_operations() > DELETE] = np.nan
        return stream._replace(
            items=frozen(np.append(self.items, stream.items), np.int32),
            times=frozen(np.append(self.times, stream.times), np.float64),
            operations=self.repeated(stream.all_operations(), loading),
            is_request=frozen(np.append(np.zeros(len(self.items), bool), is_request), np.bool_),
            lifetimes=self.repeated(lifetimes, self.deadlines - self.times),
            latencies=self.repeated(stream.latencies, 0.0)
            if len(stream.latencies)
            else stream.latencies,
            versions=frozen(
                np.append(own, stream.versions if len(stream.versions) else stream.items), np.int32
            ),
            owners=frozen([], np.int32),
            bytes=frozen([], np.int64),
            catalogue=stream.catalogue + extra,
        )


def survey_warnings(run: Run, outcome: Outcome, makes_up_traffic: bool) -> Iterator[str]:
    trace = run.trace
    if trace.recording is None and trace.source.recording is not None:
        yield (
            "the recording's survey is of one server with the logged keys, so this replay "
            "starts empty, and lacks the keys that no command names."
        )
    is_roomy = (outcome.mean_occupancy or 0) < 0.9 * run.capacity
    if makes_up_traffic and is_roomy and trace.recording and trace.recording.evictions:
        yield (
            f"at most {format_duration(_LONGEST * trace.duration)} of earlier traffic is made up "
            "for this recording, and that does not fill so large a cache. If keys live longer, "
            "it would hit more. A longer recording tells."
        )


def within_log(
    outcome: Outcome, run: Run, stream: EventStream, last_visits: Floats | None
) -> Outcome:
    """For the logged `stream`, without the stays of other keys or of earlier times.

    A key's first request in a recording is seldom its first of all. Where it has made-up
    `last_visits`, its miss is put down to an eviction or to expiry.
    """
    if (stays := outcome.stays) is not None:
        is_logged = (stays["item"] < stream.catalogue) & (stays["left"] > stream.times[0])
        outcome = replace(outcome, stays=stays[is_logged])
    if last_visits is None or outcome.causes is None:
        return outcome
    pause = run.trace.time - last_visits[run.trace.item]
    cause = np.where(pause > stream.of_requests(stream.all_lifetimes()), EXPIRED, EVICTED)
    is_repeat = (outcome.causes == FIRST) & ~outcome.hits & ~np.isnan(pause)
    return replace(outcome, causes=np.where(is_repeat, cause, outcome.causes).astype(np.uint8))


class _Visits(NamedTuple):
    """The recorded ones, key by key."""

    events: Integers
    """All events, by key and then by time."""
    starts: Integers
    """Where each visit begins in `events`, and then their end."""
    first: Integers
    """Each key's first visit."""
    counts: Integers


def make_history(
    stream: EventStream,
    table: KeyTable,
    contents: Contents,
    may_evict: Flags | None = None,
    residence: float = 0.0,
) -> History:
    """With `may_evict`, which says that of each key, earlier traffic is made up.

    `residence` is the seconds for which the server kept a key that was not used again.
    """
    random, start = np.random.default_rng(0), float(stream.times[0])
    unnamed = np.repeat(np.arange(table.named, len(table)), contents.copies[table.named :])
    like = np.append(np.arange(table.named), unnamed)
    merged = np.where(like < table.named, 1, contents.merged)
    held = np.flatnonzero(contents.copies[like] > 0)
    # The server counts whole seconds.
    idle = (contents.idle[like[held]] + random.uniform(-0.5, 0.5, len(held))).clip(1e-3)
    deadlines = start + contents.remaining[like]
    parts = []
    if may_evict is not None and (length := float(stream.times[-1]) - start) > 0:
        past = _Past(stream, table, _find_visits(stream, len(table), length), length, random)
        idle, uses = past.of_held(like[held], idle, residence)
        parts.append((start - uses[0], held[uses[1]], np.full(len(uses[0]), LOADED)))
        ago, items, copied, donors = past.of_absent(contents, may_evict, residence, len(like))
        parts.append((start - ago, items, copied))
        like, merged = np.append(like, donors), np.append(merged, np.ones_like(donors))
    idle = np.where(np.isnan(idle), random.uniform(1e-3, 1, len(held)), idle)
    parts.append((start - idle, held, np.full(len(held), LOADED)))
    times, items, copied = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times, items, copied = times[order], items[order], copied[order]
    return History(times, items, copied, deadlines.take(items, mode="clip"), like, merged)


class _Past:
    """Times are in seconds before the recording."""

    def __init__(
        self,
        stream: EventStream,
        table: KeyTable,
        visits: _Visits,
        length: float,
        random: np.random.Generator,
    ) -> None:
        self._stream, self._group, self._visits = stream, table.group, visits
        self._length, self._random = length, random
        self._span = length * np.clip(_MOST_EVENTS / (len(visits.starts) + 1), 1, _LONGEST)
        is_stored = np.zeros(len(table), np.bool_)
        is_stored[stream.items[stream.all_operations() != PASS]] = True
        self._is_seen = is_stored & (visits.counts > 0)
        self._populations = {
            group: Population.of(visits.counts[self._is_seen & (table.group == group)])
            for group in np.unique(table.group[self._is_seen])
        }

    def _rates(self, rows: Integers, quiet: Floats, ends_in_visit: bool) -> Floats:
        """Visits a second. 0 for a key whose pattern the recording never names."""
        rates = np.zeros(len(rows))
        for group, population in self._populations.items():
            if len(at := np.flatnonzero(self._group[rows] == group)):
                counts, ends = self._visits.counts[rows[at]], np.full(len(at), ends_in_visit)
                rates[at] = population.draw(counts, quiet[at] / self._length, ends, self._random)
        return rates / (1 + rates / VISITS) / self._length

    def _any_visit(self, rows: Integers) -> tuple[Integers, Integers]:
        """For each, where a random visit of that key begins, and how many events it has."""
        visits = self._visits
        chosen = visits.first[rows] + self._random.integers(visits.counts[rows].clip(1))
        begins, ends = (visits.starts.take(chosen + n, mode="clip") for n in (0, 1))
        return begins, np.where(visits.counts[rows] > 0, ends - begins, 1)

    def of_held(
        self, rows: Integers, idle: Floats, residence: float
    ) -> tuple[Floats, tuple[Floats, Integers]]:
        """Each key's idle time, drawn if it is not known. And the earlier uses: when, and whose."""
        is_known = ~np.isnan(idle)
        rates = self._rates(rows, np.where(is_known, idle, residence / 2), ends_in_visit=True)
        gaps = 1 / np.maximum(rates, 1 / (self._span + residence))
        idle = np.where(is_known, idle, self._random.exponential(gaps))
        spans = np.minimum(self._span + min(residence, self._span) - idle, _MOST_VISITS * gaps)
        spans = spans.clip(0) * min(_MOST_EVENTS / max((rates * spans.clip(0)).sum(), 1), 1)
        visitor = np.repeat(np.arange(len(rows)), self._random.poisson(rates * spans))
        ago = idle[visitor] + spans[visitor] * self._random.random(len(visitor))
        uses = self._any_visit(rows[visitor])[1].clip(1, _MOST_USES)
        return idle, (np.repeat(ago, uses), np.repeat(visitor, uses))

    def of_absent(
        self, contents: Contents, may_evict: Flags, residence: float, first_new: int
    ) -> tuple[Floats, Integers, Integers, Integers]:
        """Events: when, whose, and which recorded one. Then the key that each new item is like."""
        random, visits, stream = self._random, self._visits, self._stream
        is_cached = self._is_seen & may_evict & ~self._is_transient()
        is_absent = contents.copies == 0
        named = np.flatnonzero(is_cached & is_absent & ~self._is_new(is_absent, residence))
        rates = self._rates(named, np.full(len(named), residence), ends_in_visit=False)
        rows = [np.repeat(named, random.poisson(rates * self._span))]
        items, donors = rows.copy(), [np.zeros(0, np.int64)]
        for group, population in self._populations.items():
            members = is_cached & (self._group == group)
            if members.any():
                rare = np.flatnonzero(members & (visits.counts == visits.counts[members].min()))
                keys = population.unseen(residence / self._length)
                keys *= members.sum() / (self._is_seen & (self._group == group)).sum()
                rate = np.repeat(
                    np.arange(len(RATES)), random.poisson(keys * RATES * self._span / self._length)
                )
                names = np.floor(keys[rate] * random.random(len(rate))) * len(RATES) + rate
                distinct, number = np.unique(names, return_inverse=True)
                items.append(first_new + sum(map(len, donors)) + number)
                donors.append(random.choice(rare, len(distinct)))
                rows.append(donors[-1][number])
        begins, events = self._any_visit(np.concatenate(rows))
        visit = np.repeat(np.arange(len(begins)), events)
        within = np.arange(len(visit)) - (np.cumsum(events) - events)[visit]
        copied = visits.events[begins[visit] + within]
        delay = stream.times[copied] - stream.times[visits.events[begins[visit]]]
        ago = (residence + self._span * random.random(len(begins)))[visit] - delay
        is_past = ago > residence
        item = np.concatenate(items)[visit]
        return ago[is_past], item[is_past], copied[is_past], np.concatenate(donors)

    def _is_transient(self) -> Flags:
        """Keys of the patterns that are written first and deleted last, such as jobs and locks."""
        stream, (first, last) = self._stream, np.full((2, len(self._group)), -1)
        first[stream.items[::-1]] = stream.all_operations()[::-1]
        last[stream.items] = stream.all_operations()
        written, deleted, seen = (
            np.bincount(self._group, flags & self._is_seen)
            for flags in (first == WRITE, last == DELETE, True)
        )
        return np.asarray(((3 * written > seen) & (3 * deleted > seen))[self._group])

    def _is_new(self, is_absent: Flags, residence: float) -> Flags:
        """Keys of the patterns whose busy keys were absent far more often than chance allows.

        Such keys come into being, as news does, and have no past.
        """
        is_new = np.zeros(len(self._group), np.bool_)
        for group, population in self._populations.items():
            is_busy = (self._group == group) & self._is_seen & (self._visits.counts >= _BUSY)
            if is_busy.sum() >= _FEW_BUSY:
                counts, times = np.unique(self._visits.counts[is_busy], return_counts=True)
                rates = population.posterior(counts, np.zeros(len(counts)), counts < 0)
                expected = times @ rates @ np.exp(-RATES * residence / self._length)
                surplus = ((is_busy & is_absent).sum() - expected) / is_busy.sum()
                is_new[self._group == group] = surplus > _MOSTLY_NEW
        return is_new


def _find_visits(stream: EventStream, keys: int, length: float) -> _Visits:
    begins = np.zeros(len(stream.items), np.bool_)
    _mark_visits(stream.items, stream.times, length / VISITS, np.full(keys, -np.inf), begins)
    events = np.argsort(stream.items, kind="stable")
    counts = np.bincount(stream.items[begins], minlength=keys)
    starts = np.append(np.flatnonzero(begins[events]), len(events))
    return _Visits(events, starts, np.cumsum(counts) - counts, counts)


@kernel
def _mark_visits(items: Items, times: Floats, lasts: float, began: Floats, begins: Flags) -> None:
    for event in range(len(items)):
        if times[event] > began[items[event]] + lasts:
            begins[event], began[items[event]] = True, times[event]
