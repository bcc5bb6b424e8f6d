"""A real cache in this process, run by the same steps as a replay.

driver, numbering     a policy's steps, one call at a time
contents, mapping     the values and their deadlines, as a mapping
flights, fetching     computing what is missing, stale or about to expire (`renewals`)
recording, merging    the calls as a trace
decorator             `cached`
"""

import time
import weakref
from collections.abc import Callable
from typing import Any

from cachebench.caching.contents import Entry
from cachebench.caching.fetching import FetchingMapping
from cachebench.caching.forks import guard_against_forks
from cachebench.caching.mapping import Key, Value
from cachebench.caching.options import Duration, read_lifetimes
from cachebench.caching.recording import Recorder
from cachebench.support.files import PathLike

_Stored = tuple[Any, Any, float, float]  # A key, its value, and when that was stored and used.


class Cache(FetchingMapping[Key, Value]):
    """A mapping of at most `capacity` items, which evicts by `policy`. Threads may share it.

    Reading or setting a held key is a use of it, and so is setting a new one. A policy may refuse
    a new key, so that reading it straight after setting it can miss.

    Args:
        getsizeof: Gives a value's size. The capacity then bounds their sum, as in "64MiB".
        ttl: An item expires this long after it is stored: seconds, "5min" or a `timedelta`.
        idle: An item expires this long after its last use.
        stale: For this long after `ttl`, `fetch` serves the old value and computes a new one.
        refresh: "tail=10%" or "hazard=0.5": when `fetch` has a value computed before it expires.
        timer: Gives the time in seconds.
        record: A `.csv`, `.csv.gz` or `.parquet` file, to which the calls are appended as a trace.
    """

    def __init__(
        self,
        capacity: int | str,
        policy: str = "learned",
        *,
        getsizeof: Callable[[Value], int] | None = None,
        ttl: Duration | None = None,
        idle: Duration | None = None,
        stale: Duration | None = None,
        refresh: str | None = None,
        timer: Callable[[], float] = time.monotonic,
        record: PathLike | None = None,
    ) -> None:
        self._expiry = {"ttl": ttl, "idle": idle, "stale": stale, "refresh": refresh}
        lifetimes = read_lifetimes(ttl, idle, stale, refresh, timer)
        recorder = None if record is None else Recorder(record, lifetimes.ttl, _offset_of(timer))
        super().__init__(capacity, policy, getsizeof, lifetimes, timer, recorder)
        guard_against_forks(self)
        if recorder:
            weakref.finalize(self, recorder.flush)

    def flush(self) -> None:
        """Write out what has been recorded. That also happens when the program exits."""
        if self._recorder:
            with self._lock:
                spool = self._recorder.hand_over()
            if spool:
                self._recorder.merge(spool)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle has the settings and the items, which go on ageing.

        Its policy and statistics start afresh, and it records nothing.
        """
        timed = self._expiry | {"timer": self._timer} if self._lifetimes.are_limited else {}
        with self._lock:
            held = self._contents.entries.copy()
            items = [(key, one.value, one.stored_at, one.used_at) for key, one in held.items()]
        settings = type(self), self._capacity, self._name, self._getsizeof, timed
        return _empty, settings, (_offset_of(self._timer), items)

    def __setstate__(self, state: tuple[float, list[_Stored]]) -> None:
        shift = state[0] - _offset_of(self._timer)
        for key, value, stored_at, used_at in state[1]:
            self._put(key, Entry(value, self._size_of(value), stored_at + shift, used_at + shift))

    def _after_fork(self, is_whole: bool) -> None:
        """The threads that were computing, renewing or changing something are gone."""
        self._flights, self._refetches, self._is_renewing = {}, set(), False
        if self._recorder:
            self._recorder.start_afresh()
        if not is_whole:
            self._contents.clear()


def _offset_of(timer: Callable[[], float]) -> float:
    """What turns its times into ones that mean the same in another process."""
    return time.time() - timer() if timer in (time.monotonic, time.perf_counter) else 0.0


def _empty(
    kind: type[Cache[Any, Any]],
    capacity: int,
    policy: str,
    getsizeof: Any,
    timed: dict[str, Any] | None = None,
) -> Any:
    """Stored pickles call this by name, the earliest without `timed`."""
    cache = kind.__new__(kind)
    Cache.__init__(cache, capacity, policy, getsizeof=getsizeof, **timed or {})
    return cache
