"""A real cache in this process, run by the same steps as a replay."""

import operator
import threading
from array import array
from collections.abc import Callable, ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any, TypeVar

from cachebench.caching.driver import Driver
from cachebench.caching.numbering import NO_NUMBER
from cachebench.caching.options import numbers_needed, read_capacity, read_policy
from cachebench.support.errors import OptionError

Key = TypeVar("Key")
Value = TypeVar("Value")

_HITS_A_BATCH = 256
_GROWTH = 4
_NOT_GIVEN: Any = object()


class Cache(MutableMapping[Key, Value]):
    """A mapping of at most `capacity` items, which evicts by `policy`. Threads may share it.

    With `getsizeof`, the capacity bounds the sum of what that returns for the values, and may be
    written as in "64MiB". Reading or setting a held key is a use of it, and so is setting a new
    one. A policy may refuse a new key, so that reading it straight after setting it can miss.
    """

    def __init__(
        self,
        capacity: int | str,
        policy: str = "learned",
        *,
        getsizeof: Callable[[Value], int] | None = None,
    ) -> None:
        self._capacity = read_capacity(capacity, getsizeof)
        self._name, self._policy, self._getsizeof = policy, read_policy(policy), getsizeof
        self._lock = threading.RLock()
        self._entries: dict[Key, tuple[Value, int, int]] = {}  # With its number and size.
        self._keys: dict[int, Key] = {}
        # A hit takes no lock. The policy hears of it with the next change, or in a full batch.
        self._hits = array("q")
        self._restart()

    @property
    def capacity(self) -> int:
        """In items, or in the unit of `getsizeof`."""
        return self._capacity

    @property
    def used(self) -> int:
        """How much of the capacity is taken."""
        return self._capacity - self._driver.free

    def __getitem__(self, key: Key) -> Value:
        value, item, _ = self._entries[key]
        hits = self._hits
        hits.append(item)
        if len(hits) >= _HITS_A_BATCH:
            self._flush()
        return value

    def get(self, key: Key, default: Any = None) -> Any:
        entry = self._entries.get(key)
        if entry is None:
            return default
        hits = self._hits
        hits.append(entry[1])
        if len(hits) >= _HITS_A_BATCH:
            self._flush()
        return entry[0]

    def __setitem__(self, key: Key, value: Value) -> None:
        key_hash, size = hash(key), 1 if self._getsizeof is None else self._size_of(value)
        with self._lock:
            old = self._entries.get(key)
            if old is not None and old[2] == size:
                self._entries[key] = value, old[1], size
                self.get(key)
                return
            try:
                if self._hits:
                    self._driver.take_hits(self._hits)
                if old is not None:
                    self._remove(key)
                evicted = self._store(key, key_hash, value, size)
            except BaseException:
                # Ctrl-C may have left the policy and the entries at odds.
                self._restart(self._driver.count)
                raise
        del evicted  # Only now may their finalizers run, since those may use the cache.

    def setdefault(self, key: Key, default: Any = None) -> Any:
        with self._lock:
            value = self.get(key, _NOT_GIVEN)
            if value is _NOT_GIVEN:
                self[key] = value = default
            return value

    def __delitem__(self, key: Key) -> None:
        self.pop(key)

    def pop(self, key: Key, default: Any = _NOT_GIVEN) -> Any:
        with self._lock:
            if key in self._entries:
                try:
                    self._driver.take_hits(self._hits)
                    return self._remove(key)
                except BaseException:
                    self._restart(self._driver.count)
                    raise
        if default is _NOT_GIVEN:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[Key, Value]:
        """Remove and return the pair that was stored last, as a dict does."""
        with self._lock:
            if not self._keys:
                raise KeyError("popitem(): the cache is empty")
            item, key = self._keys.popitem()  # `reversed` would pass every hole, each time.
            self._keys[item] = key
            return key, self.pop(key)

    def clear(self) -> None:
        """Remove every item, and forget all that the policy has learned."""
        with self._lock:
            dropped, self._entries = self._entries, {}
            self._restart()
        del dropped

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._snapshot())

    def items(self) -> ItemsView[Key, Value]:
        return self._snapshot().items()

    def values(self) -> ValuesView[Value]:
        return self._snapshot().values()

    def __repr__(self) -> str:
        return f"<Cache {self._name}: {len(self):,} held, {self.used:,} of {self.capacity:,} used>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle has the settings and the items. Its policy starts afresh."""
        settings = type(self), self._capacity, self._name, self._getsizeof
        return _empty, settings, None, None, iter(self.items())

    def _snapshot(self) -> dict[Key, Value]:
        with self._lock:
            return {key: entry[0] for key, entry in self._entries.copy().items()}

    def _size_of(self, value: Value) -> int:
        """At least 1, so that the items are bounded too; and at most what is just too large."""
        size = self._getsizeof(value) if self._getsizeof else 1
        if not hasattr(size, "__index__") or size < 0:
            raise OptionError(f"getsizeof returned {size!r:.80}. Return a whole number, 0 or more.")
        return min(max(operator.index(size), 1), self._capacity + 1)

    def _flush(self) -> None:
        with self._lock:
            self._driver.take_hits(self._hits)
            self._driver.flush()
            if self._driver.is_old:
                self._restart(self._driver.count)

    def _remove(self, key: Key) -> Value:
        value, item, _ = self._entries.pop(key)
        del self._keys[item]
        self._driver.remove(item)
        return value

    def _store(self, key: Key, key_hash: int, value: Value, size: int) -> object:
        """Offer the policy a key that is not held. Return the entries that made room for it."""
        item, victims = self._driver.store(key_hash, size)
        if item == NO_NUMBER:
            self._restart(self._driver.count * (1 if self._driver.is_old else _GROWTH))
            return self._store(key, key_hash, value, size)
        keys, entries = self._keys, self._entries
        evicted = [entries.pop(keys.pop(victim)) for victim in victims if victim != item]
        if item not in victims:
            keys[item], entries[key] = key, (value, item, size)
        return evicted

    def _restart(self, count: int | None = None) -> None:
        """Give the held items to a new policy that can tell `count` items apart."""
        in_bytes = self._getsizeof is not None
        count = count or numbers_needed(self._policy, self._capacity, in_bytes)
        driver = Driver(self._policy, self._capacity, in_bytes, count)
        held, self._entries, self._keys, self._driver = self._entries, {}, {}, driver
        del self._hits[:]
        for key, (value, _, size) in held.items():
            self._store(key, hash(key), value, size)


def _empty(kind: type[Cache[Any, Any]], capacity: int, policy: str, getsizeof: Any) -> Any:
    cache = kind.__new__(kind)
    Cache.__init__(cache, capacity, policy, getsizeof=getsizeof)
    return cache
