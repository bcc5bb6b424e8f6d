"""`refresh="hazard=…"`: which items to refetch as they expire, by the simulator's own forecast."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Iterator
from itertools import count
from typing import Any, cast

from cachebench.caching.contents import Contents, Entry
from cachebench.caching.options import Lifetimes
from cachebench.simulator.forecast import chance_of_request, make_forecast, note_request

_REMEMBERED = 8  # Keys for each that is held.
_SPARE = 1024
_EARLY = 0.05  # Seconds by which a thread may oversleep.


class Renewals:
    """Not safe under threads."""

    def __init__(self, contents: Contents, lifetimes: Lifetimes) -> None:
        self._contents, self._ttl = contents, lifetimes.ttl
        self._least_chance = cast(float, lifetimes.least_chance)
        self.early = min(_EARLY, lifetimes.ttl / 10)
        """How long before its time a renewal may begin."""
        blank = make_forecast(1)
        self._blank = dict(
            zip(blank.histories.dtype.names or (), blank.histories[0].item(), strict=True)
        )
        self._histories: OrderedDict[int, dict[str, float]] = OrderedDict()
        """By the hash of the key."""
        self._forecast = blank._replace(histories=cast(Any, self._histories))
        self._plans: list[tuple[float, int, int]] = []
        self._order = count()

    @property
    def soonest(self) -> float:
        return self._plans[0][0] if self._plans else math.inf

    def note_request(self, key: object, now: float) -> None:
        note_request(self._forecast, self._remember(key), now, self._ttl)

    def plan(self, entry: Entry, latency: float) -> None:
        """A renewal starts so that it arrives as the life ends, if it takes as long as the last."""
        if latency >= self._ttl:
            return
        entry.renew_at = entry.stored_at + self._ttl - latency
        if len(self._plans) > 2 * len(self._contents.entries) + _SPARE:
            self._plans = sorted(plan for plan in self._plans if self._planned(plan))
        heapq.heappush(self._plans, (entry.renew_at, next(self._order), entry.item))

    def take_due(self, now: float) -> Iterator[tuple[Any, Entry]]:
        while self.soonest <= now + self.early:
            if held := self._planned(heapq.heappop(self._plans)):
                yield held

    def is_worth_it(self, key: object, entry: Entry) -> bool:
        """Ask once for each life."""
        chance = chance_of_request(self._forecast, self._remember(key), entry.renew_at, self._ttl)
        return chance > self._least_chance

    def _planned(self, plan: tuple[float, int, int]) -> tuple[Any, Entry] | None:
        held = self._contents.numbered(plan[2])
        return held if held and held[1].renew_at == plan[0] else None

    def _remember(self, key: object) -> int:
        histories, number = self._histories, hash(key)
        histories.setdefault(number, self._blank.copy())
        histories.move_to_end(number)
        while len(histories) > _REMEMBERED * len(self._contents.entries) + _SPARE:
            histories.popitem(last=False)
        return number
