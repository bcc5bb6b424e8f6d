"""The mapping under a `Cache`: bounded, expiring, counted, and shared by threads."""

import math
import operator
import threading
from collections.abc import Callable, ItemsView, Iterator, MutableMapping, ValuesView
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from cachebench.caching.contents import Contents, Entry
from cachebench.caching.options import Lifetimes, read_capacity, read_policy
from cachebench.caching.recording import DELETE, HIT, MISS, WRITE, Recorder
from cachebench.support.errors import OptionError

Key = TypeVar("Key")
Value = TypeVar("Value")

ABSENT: Any = object()

_HITS_A_BATCH = 256


@dataclass(slots=True)
class Statistics:
    """Counts since the cache was made or cleared."""

    hits: int = 0
    misses: int = 0
    stale_hits: int = 0
    """The hits that were served a value past its time to live."""
    waited_hits: int = 0
    """The hits that waited for another call's computation."""
    refetches: int = 0
    """Computations in the background."""
    failures: int = 0
    """Computations that raised an exception."""
    evictions: int = 0
    """Including new keys that the policy refused."""
    expirations: int = 0


class BoundedMapping(MutableMapping[Key, Value]):
    """Dropped entries are kept in a variable until the lock is released: see `Contents`."""

    def __init__(
        self,
        capacity: int | str,
        policy: str,
        getsizeof: Callable[[Value], int] | None,
        lifetimes: Lifetimes,
        timer: Callable[[], float],
        recorder: Recorder | None,
    ) -> None:
        self._capacity, self._name = read_capacity(capacity, getsizeof), policy
        self._getsizeof, self._lifetimes, self._timer = getsizeof, lifetimes, timer
        in_bytes = getsizeof is not None
        self._contents = Contents(read_policy(policy), self._capacity, in_bytes, lifetimes)
        self._lock, self._counts, self._recorder = threading.RLock(), Statistics(), recorder
        self._is_timed = lifetimes.are_limited or recorder is not None
        self._settled_age = -math.inf if recorder else lifetimes.settled_age
        self._idle = lifetimes.idle
        self._flights: dict[Key, Any] = {}
        """The computations under way. One whose key is changed meanwhile is taken out."""

    @property
    def capacity(self) -> int:
        """In items, or in the unit of `getsizeof`."""
        return self._capacity

    @property
    def used(self) -> int:
        """How much of the capacity is taken, by stale values too."""
        with self._lock:
            _, _expired = self._advance()
            return self._contents.used

    def stats(self) -> Statistics:
        with self._lock:
            _, _expired = self._advance()
            return replace(self._counts)

    def __getitem__(self, key: Key) -> Value:
        value: Value = self.get(key, ABSENT)
        if value is ABSENT:
            raise KeyError(key)
        return value

    def get(self, key: Key, default: Any = None) -> Any:
        value = self._quick_hit(key)
        if value is not ABSENT:
            return value
        if self._is_timed:
            with self._lock:
                now, _expired = self._advance()
                self._note_request(key, now)
                if entry := self._fresh_entry(key, now):
                    return self._hit(key, entry, now)
        self._counts.misses += 1
        return default

    def __setitem__(self, key: Key, value: Value) -> None:
        size = 1 if self._getsizeof is None else self._size_of(value)
        with self._lock:
            now, _expired = self._advance()
            self._flights.pop(key, None)
            if self._recorder:
                self._record(now, key, WRITE if key in self._contents.entries else MISS, size)
            _dropped = self._put(key, Entry(value, size, now, now))

    def setdefault(self, key: Key, default: Any = None) -> Any:
        with self._lock:
            value = self.get(key, ABSENT)
            if value is ABSENT:
                self[key] = value = default
            return value

    def __delitem__(self, key: Key) -> None:
        self.pop(key)

    def pop(self, key: Key, default: Any = ABSENT) -> Any:
        with self._lock:
            now, _expired = self._advance()
            self._flights.pop(key, None)
            if key in self._contents.entries:
                self._record(now, key, DELETE)
                entry = self._contents.remove(key)
                if now <= self._lifetimes.fresh_until(entry.stored_at):
                    return entry.value
        if default is ABSENT:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[Key, Value]:
        """Remove and return the pair that was stored last, as a dict does."""
        with self._lock:
            while self._contents.entries:
                key, stale = self._contents.newest(), object()
                if (value := self.pop(key, stale)) is not stale:
                    return key, value
        raise KeyError("popitem(): the cache is empty")

    def clear(self) -> None:
        """Remove every item, reset the statistics, and forget all that the policy has learned."""
        with self._lock:
            now, _expired = self._advance()
            for key in list(self._contents.entries) if self._recorder else ():
                self._record(now, key, DELETE)
            self._flights, self._counts = {}, Statistics()
            _dropped = self._contents.clear()

    def __contains__(self, key: object) -> bool:
        if not self._is_timed:
            return key in self._contents.entries
        with self._lock:
            now, _expired = self._advance()
            return self._fresh_entry(key, now) is not None

    def __len__(self) -> int:
        if self._lifetimes.stale:
            return len(self._snapshot())
        with self._lock:
            _, _expired = self._advance()
            return len(self._contents.entries)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._snapshot())

    def items(self) -> ItemsView[Key, Value]:
        return self._snapshot().items()

    def values(self) -> ValuesView[Value]:
        return self._snapshot().values()

    def __repr__(self) -> str:
        return f"<Cache {self._name}: {len(self):,} held, {self.used:,} of {self.capacity:,} used>"

    def _quick_hit(self, key: Key) -> Any:
        """The value if it is held and needs no refetch, or else `ABSENT` with nothing counted.

        It takes no lock, and repeats `_hit`, since a further call would be much of its time.
        """
        contents = self._contents
        entry = contents.entries.get(key)
        if entry is None:
            return ABSENT
        if self._is_timed:
            now = self._timer()
            if now - entry.stored_at >= self._settled_age or now - entry.used_at >= self._idle:
                return ABSENT
            if now > contents.next_alarm:  # The policy must hear of expiries before this hit.
                return ABSENT
            entry.used_at = now
        self._counts.hits += 1
        hits = contents.hits
        hits.append(entry.item)
        if len(hits) >= _HITS_A_BATCH:
            with self._lock:
                contents.report_hits()
        return entry.value

    def _hit(self, key: Key, entry: Entry, now: float) -> Any:
        self._counts.hits += 1
        self._record(now, key, HIT, entry.size)
        self._use(entry, now)
        return entry.value

    def _use(self, entry: Entry, now: float) -> None:
        entry.used_at = now
        self._contents.hits.append(entry.item)
        if len(self._contents.hits) >= _HITS_A_BATCH:
            self._contents.report_hits()

    def _put(self, key: Key, new: Entry) -> object:
        """Return what was dropped."""
        old = self._contents.entries.get(key)
        if old is not None and old.size == new.size:
            self._use(old, new.used_at)
            return old.renew(new)
        if old is not None:
            self._contents.remove(key)
        evicted = self._contents.store(key, new)
        self._counts.evictions += len(evicted)
        return old, evicted

    def _advance(self) -> tuple[float, object]:
        """The time, and the entries that have expired by then."""
        if not self._is_timed:
            return 0.0, None
        now = self._timer()
        if now <= self._contents.next_alarm:
            return now, None
        expired = self._contents.expire(now)
        self._counts.expirations += len(expired)
        return now, expired

    def _note_request(self, key: Key, now: float) -> None:
        """Called for each look-up that is no quick hit."""

    def _record(
        self, now: float, key: Key, kind: str, size: int | None = None, cost: float | None = None
    ) -> None:
        if self._recorder:
            self._recorder.note(now, key, kind, size if self._getsizeof else None, cost)

    def _fresh_entry(self, key: object, now: float) -> Entry | None:
        entry = self._contents.entries.get(key)
        return entry if entry and now <= self._lifetimes.fresh_until(entry.stored_at) else None

    def _snapshot(self) -> dict[Key, Value]:
        with self._lock:
            now, _expired = self._advance()
            held, until = self._contents.entries.copy(), self._lifetimes.fresh_until
        return {key: entry.value for key, entry in held.items() if now <= until(entry.stored_at)}

    def _size_of(self, value: Value) -> int:
        """At least 1, so that the items are bounded too; and at most what is just too large."""
        size = self._getsizeof(value) if self._getsizeof else 1
        if not hasattr(size, "__index__") or size < 0:
            raise OptionError(f"getsizeof returned {size!r:.80}. Return a whole number, 0 or more.")
        return min(max(operator.index(size), 1), self._capacity + 1)
