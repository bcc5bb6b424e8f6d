"""Computing what a `Cache` lacks: once for overlapping calls, and in the background if stale."""

import asyncio
import math
import threading
import time
import weakref
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, cast

from cachebench.caching.contents import Entry
from cachebench.caching.flights import ABANDONED, Flight, Source
from cachebench.caching.mapping import ABSENT, BoundedMapping, Key, Value
from cachebench.caching.recording import FAILURE, HIT, MISS
from cachebench.caching.renewals import Renewals

_MOST_REFETCHES = 64  # At a time, so that a slow origin does not use up the threads.
_LONGEST_SLEEP = 1.0


class FetchingMapping(BoundedMapping[Key, Value]):
    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        renews = self._lifetimes.least_chance is not None
        self._renewals = Renewals(self._contents, self._lifetimes) if renews else None
        self._is_renewing = False
        """Whether a thread is waiting for the renewals."""
        self._refetches: set[Flight] = set()

    def fetch(self, key: Key, compute: Callable[[], Value]) -> Value:
        """The value of `key`, which on a miss is computed and stored.

        Calls that overlap share one computation, and its exception if it raises one. A value that
        is stale or due for a refresh is returned at once, and computed anew on another thread.
        """
        value = self._quick_hit(key)
        while value is ABSENT or value is ABANDONED:
            value, flight, leads = self._look_up(key, Source(compute))
            if flight is not None:
                value = flight.run() if leads else flight.wait()
        return cast(Value, value)

    async def fetch_async(self, key: Key, compute: Callable[[], Awaitable[Value]]) -> Value:
        """As `fetch`, but it awaits `compute()`, in a task that lasts while any caller waits."""
        value = self._quick_hit(key)
        while value is ABSENT or value is ABANDONED:
            value, flight, leads = self._look_up(key, Source(compute, asyncio.get_running_loop()))
            if flight is not None:
                value = await flight.wait_async(starts=leads)
        return cast(Value, value)

    def _look_up(self, key: Key, source: Source) -> tuple[Any, Flight | None, bool]:
        """The value; or else a flight for it, and whether the caller is to run that."""
        with self._lock:
            now, _expired = self._advance()
            self._note_request(key, now)
            entry, flight = self._contents.entries.get(key), self._flights.get(key)
            if entry is None:
                if flight is not None and flight.join(source.loop):
                    return ABSENT, flight, False
                self._counts.misses += 1
                return ABSENT, self._new_flight(key, source, now, in_background=False), True
            left = self._lifetimes.fresh_until(entry.stored_at) - now
            self._counts.stale_hits += left < 0
            value = self._hit(key, entry, now)
            is_due = left < self._lifetimes.tail_seconds
            refetch = self._new_refetch(key, source, now) if is_due else None
        if refetch:
            refetch.start()
        return value, None, False

    def _new_flight(self, key: Key, source: Source, now: float, in_background: bool) -> Flight:
        flight = self._flights[key] = Flight(source, in_background, partial(self._land, key, now))
        return flight

    def _new_refetch(self, key: Key, source: Source, now: float) -> Flight | None:
        if key in self._flights and self._flights[key].is_alive:
            return None
        if len(self._refetches) >= _MOST_REFETCHES:
            self._refetches = {flight for flight in self._refetches if flight.is_alive}
            if len(self._refetches) >= _MOST_REFETCHES:
                return None
        self._counts.refetches += 1
        self._refetches.add(flight := self._new_flight(key, source, now, in_background=True))
        return flight

    def _land(self, key: Key, began: float, flight: Flight, value: Any) -> None:
        """A miss is recorded only now, so that the trace has the order that the policy saw."""
        size = None
        try:
            size = None if value is ABANDONED else self._size_of(value)
        finally:
            with self._lock:
                now, _expired = self._advance()
                self._refetches.discard(flight)
                self._count_calls(key, flight, size, now)
                if self._flights.get(key) is flight:
                    del self._flights[key]
                    if size is not None:
                        _dropped = self._keep(key, Entry(value, size, now, now), flight, began)

    def _count_calls(self, key: Key, flight: Flight, size: int | None, now: float) -> None:
        if not flight.in_background:
            self._record(now, key, FAILURE if size is None else MISS, size, flight.seconds)
        if size is not None:
            self._counts.hits += flight.waiters
            self._counts.waited_hits += flight.waiters
        elif flight.interruption is None:
            self._counts.failures += 1
            self._counts.misses += flight.waiters
        else:
            return
        for _ in range(flight.waiters):
            self._record(now, key, FAILURE if size is None else HIT, size)

    def _keep(self, key: Key, new: Entry, flight: Flight, began: float) -> object:
        """A refetch of an item that is still held is no use of it."""
        old = self._contents.entries.get(key)
        if old is not None:
            new.used_at = old.used_at
        is_renewal = old is not None and old.size == new.size
        dropped = old.renew(new) if old and is_renewal else self._put(key, new)
        if self._renewals and (held := self._contents.entries.get(key)):
            held.source = flight.source
            self._renewals.plan(held, new.stored_at - began)
            if not self._is_renewing:
                self._start_renewing()
        return dropped

    def _note_request(self, key: Key, now: float) -> None:
        if self._renewals:
            self._renewals.note_request(key, now)

    def _start_renewing(self) -> None:
        thread = threading.Thread(
            target=_keep_renewing, args=[weakref.ref(self)], name="cachebench renewals", daemon=True
        )
        try:
            thread.start()
        except RuntimeError:  # No thread is to be had. The next store tries again.
            return
        self._is_renewing = True

    def _renew_due(self) -> float | None:
        """Start the renewals that are due. Return the seconds to sleep, or None if none is left."""
        renewals = cast(Renewals, self._renewals)
        with self._lock:
            now, _expired = self._advance()
            refetches = [
                self._new_refetch(key, entry.source, now)
                for key, entry in renewals.take_due(now)
                if key not in self._flights and renewals.is_worth_it(key, entry)
            ]
            wait = renewals.soonest - renewals.early - now
            self._is_renewing = wait < math.inf
        for refetch in filter(None, refetches):
            refetch.start()
        # A later store may plan an earlier renewal, if its computation took longer.
        return min(wait, self._lifetimes.ttl / 10, _LONGEST_SLEEP) if wait < math.inf else None


def _keep_renewing(reference: "weakref.ref[FetchingMapping[Any, Any]]") -> None:
    while (cache := reference()) is not None and (seconds := cache._renew_due()) is not None:
        del cache
        time.sleep(max(seconds, 0.0))
