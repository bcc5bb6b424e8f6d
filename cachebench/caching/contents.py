"""What a `Cache` holds: the values, the policy that evicts them, and their deadlines."""

import heapq
import math
from array import array
from dataclasses import dataclass
from typing import Any

from cachebench.caching.driver import Driver
from cachebench.caching.numbering import NO_NUMBER
from cachebench.caching.options import Lifetimes, numbers_needed
from cachebench.simulator.loop import SteppedPolicy

_GROWTH = 4
_SPARE_ALARMS = 64


@dataclass(eq=False, slots=True)
class Entry:
    value: Any
    size: int
    stored_at: float
    used_at: float
    item: int = NO_NUMBER
    source: Any = None
    """How to compute it again at `renew_at`, if it may be renewed."""
    renew_at: float = math.inf

    def renew(self, new: "Entry") -> "Entry":
        """Trade values with an entry of the same size, and return that."""
        self.value, new.value = new.value, self.value
        self.stored_at, self.renew_at = new.stored_at, math.inf
        return new


class Contents:
    """Not safe under threads, except for reading `entries` and noting a hit.

    Methods return the entries that they drop. The caller lets go of them after its lock, since a
    value's finalizer may use the cache.
    """

    def __init__(
        self, policy: SteppedPolicy, capacity: int, in_bytes: bool, lifetimes: Lifetimes
    ) -> None:
        self._policy, self._capacity, self._in_bytes = policy, capacity, in_bytes
        self._lifetimes = lifetimes
        self.entries: dict[Any, Entry] = {}
        self.hits = array("q")
        """The numbers of items that were used. The policy hears of them with the next change."""
        self.next_alarm = math.inf
        """No entry expires before this time."""
        self._keys: dict[int, Any] = {}
        self._alarms: list[tuple[float, int]] = []
        self._restart()

    @property
    def used(self) -> int:
        return self._capacity - self._driver.free

    def newest(self) -> Any:
        item, key = self._keys.popitem()  # `reversed` would pass every hole, each time.
        self._keys[item] = key
        return key

    def numbered(self, item: int) -> tuple[Any, Entry] | None:
        return (self._keys[item], self.entries[self._keys[item]]) if item in self._keys else None

    def report_hits(self) -> None:
        self._driver.take_hits(self.hits)
        self._driver.flush()
        if self._driver.is_old:
            self._restart(self._driver.count)

    def store(self, key: Any, entry: Entry) -> list[Entry]:
        """Offer the policy a key that is not held. Return its victims, of which it may be one."""
        key_hash = hash(key)
        try:
            if self.hits:
                self._driver.take_hits(self.hits)
            return self._store(key, key_hash, entry)
        except BaseException:
            # Ctrl-C may have left the policy and the entries at odds.
            self._restart(self._driver.count)
            raise

    def remove(self, key: Any) -> Entry:
        try:
            self._driver.take_hits(self.hits)
            entry = self.entries.pop(key)
            del self._keys[entry.item]
            self._driver.remove(entry.item)
        except BaseException:
            self._restart(self._driver.count)
            raise
        return entry

    def expire(self, now: float) -> list[Entry]:
        """Remove what may no longer be served, in the order of the deadlines."""
        expired = []
        while self._alarms and self._alarms[0][0] < now:
            alarm, item = self._alarms[0]
            if item not in self._keys:
                heapq.heappop(self._alarms)
            elif (until := self._valid_until(item)) > alarm:
                heapq.heapreplace(self._alarms, (until, item))
            else:
                expired.append(self.remove(self._keys[item]))
        self.next_alarm = self._alarms[0][0] if self._alarms else math.inf
        return expired

    def clear(self) -> object:
        dropped, self.entries = self.entries, {}
        self._restart()
        return dropped

    def _valid_until(self, item: int) -> float:
        entry = self.entries[self._keys[item]]
        return self._lifetimes.valid_until(entry.stored_at, entry.used_at)

    def _store(self, key: Any, key_hash: int, entry: Entry) -> list[Entry]:
        item, victims = self._driver.store(key_hash, entry.size)
        if item == NO_NUMBER:
            self._restart(self._driver.count * (1 if self._driver.is_old else _GROWTH))
            return self._store(key, key_hash, entry)
        keys, entries = self._keys, self.entries
        evicted = [entry if one == item else entries.pop(keys.pop(one)) for one in victims]
        if item not in victims:
            entry.item, keys[item], entries[key] = item, key, entry
            if self._lifetimes.are_limited:
                self._set_alarm(item)
        return evicted

    def _set_alarm(self, item: int) -> None:
        """An alarm stays behind when its item is evicted, until such alarms are the majority."""
        if len(self._alarms) > 2 * len(self._keys) + _SPARE_ALARMS:
            self._alarms = sorted((self._valid_until(held), held) for held in self._keys)
        else:
            heapq.heappush(self._alarms, (self._valid_until(item), item))
        self.next_alarm = self._alarms[0][0]

    def _restart(self, count: int | None = None) -> None:
        """Give the held items to a new policy that can tell `count` items apart."""
        count = count or numbers_needed(self._policy, self._capacity, self._in_bytes)
        driver = Driver(self._policy, self._capacity, self._in_bytes, count)
        held, self.entries, self._keys, self._driver = self.entries, {}, {}, driver
        self._alarms, self.next_alarm = [], math.inf
        del self.hits[:]
        for key, entry in held.items():
            self._store(key, hash(key), entry)
