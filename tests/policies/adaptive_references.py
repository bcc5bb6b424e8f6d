"""Slow, obvious versions of the policies that draw lots or tune themselves. See twins.py."""

import math
from collections import Counter

import numpy as np

from cachebench.simulator.structures.chance import make_dice, roll
from tests.policies.references import Queue, contest, protect


def draw(dice, sides):
    with np.errstate(over="ignore"):
        return roll(dice, sides)


def hyperbolic(items, sizes, capacity, sample=64):
    """A victim's place in the list goes to the last item, and a sample is a stretch of the list."""
    cache, worth, since, dice = [], {}, {}, make_dice(0)
    for now, item in enumerate(items):
        hit = item in cache
        if not hit:
            while sum(sizes[held] for held in cache) + sizes[item] > capacity:
                first = draw(dice, len(cache))
                drawn = (cache[first:] + cache[:first])[:sample]
                victim = min(drawn, key=lambda held, now=now: worth[held] / (now - since[held]))
                cache[cache.index(victim)] = cache[-1]
                cache.pop()
            cache.append(item)
            worth[item], since[item] = 0, now
        worth[item] += 1 / sizes[item]
        yield hit, sum(sizes[held] for held in cache)


def lecar(items, sizes, capacity, rate=0.45):
    cache, requests, evicted_at, dice = Queue(), Counter(), {}, make_dice(0)
    histories, weights = (Queue(), Queue()), np.array([0.5, 0.5])
    for now, item in enumerate(items):
        hit = item in cache
        for expert, history in enumerate(histories):
            if item in history:
                history.take(item)
                regret = 0.005 ** ((now - evicted_at[item]) / capacity)
                weights[1 - expert] *= math.exp(rate * regret)
                weights = np.clip(weights / weights.sum(), 1e-10, 1 - 1e-10)
        while not hit and cache.room + sizes[item] > capacity:
            advice = cache.oldest, min(cache, key=requests.get)
            expert = int(draw(dice, 2**30) >= 2**30 * weights[0])
            victim, size = cache.take(advice[expert])
            requests[victim], evicted_at[victim] = 0, now
            if advice[0] != advice[1]:
                histories[expert].remember(victim, size, capacity // 2)
        cache.renew(item) if hit else cache.add(item, sizes[item])
        requests[item] += 1
        yield hit, cache.room


class _ClockPro:
    """The paper's one list of hot, cold and absent items, from the oldest to its head."""

    def __init__(self, sizes, capacity):
        self.sizes, self.capacity = sizes, capacity
        self.least = self.cold_room = max(capacity // 100, 1)
        self.clock, self.hot, self.cold, self.on_test, self.marked = [], set(), set(), set(), set()

    def room(self, items):
        return sum(self.sizes[item] for item in items)

    def hand(self, items):
        return next(item for item in self.clock if item in items)

    def move_to_head(self, item, status):
        self.clock = [*(other for other in self.clock if other != item), item]
        for group in (self.hot, self.cold, self.marked):
            group.discard(item)
        status.add(item)

    def end_test(self, item, was_requested):
        self.on_test.remove(item)
        room = self.cold_room + (self.sizes[item] if was_requested else -self.sizes[item])
        self.cold_room = max(min(room, self.capacity - self.least), self.least)

    def turn_hot_hand(self):
        item = self.hand(self.hot)
        self.move_to_head(item, self.hot if item in self.marked else self.cold)
        while self.hot and (passed := self.hand(self.hot | self.on_test)) not in self.hot:
            self.end_test(passed, passed in self.marked)

    def enter(self, item, is_hot):
        self.move_to_head(item, self.hot if is_hot else self.cold)
        if not is_hot:
            self.on_test.add(item)
        while is_hot and self.room(self.hot) > self.capacity - self.cold_room:
            self.turn_hot_hand()

    def turn_cold_hand(self):
        while not self.cold:
            self.turn_hot_hand()
        item = self.hand(self.cold)
        if item in self.marked:
            if passes := item in self.on_test:
                self.end_test(item, True)
            self.enter(item, passes)
            return
        self.cold.remove(item)
        while self.room(self.on_test - self.cold) > self.capacity:
            oldest = self.hand(self.on_test)
            self.end_test(oldest, oldest in self.marked)


def clock_pro(items, sizes, capacity):
    clock, is_warm = _ClockPro(sizes, capacity), False
    for item in items:
        hit = item in clock.hot | clock.cold
        if hit:
            clock.marked.add(item)
        else:
            if returns := item in clock.on_test:
                clock.end_test(item, True)
            while clock.room(clock.hot | clock.cold) + sizes[item] > capacity:
                clock.turn_cold_hand()
                is_warm = True
            has_room = clock.room(clock.hot) + sizes[item] <= capacity - clock.cold_room
            clock.enter(item, returns or (has_room and not is_warm))
        yield hit, clock.room(clock.hot | clock.cold)


def adaptive_w_tinylfu(items, sizes, capacity, window=0.01, protected=0.8, sample=10, **_):
    """With exact counts for a sketch, for items of one size."""
    recent, probation, safe, counts, counted = Queue(), Queue(), Queue(), Counter(), 0
    window_room = max(int(window * capacity), 1)
    safe_room = int(protected * (capacity - window_room))
    hits, before, step = [], 0.0, -0.0625
    for item in items:
        if len(hits) == sample * capacity:
            gain, before, hits = np.mean(hits) - before, np.mean(hits), []
            step = step if gain >= 0 else -step
            moved = np.clip(int(step * capacity), 1 - window_room, safe_room)
            step = math.copysign(0.0625, step) if abs(gain) >= 0.05 else 0.98 * step
            window_room, safe_room = window_room + moved, safe_room - moved
            while len(safe) > safe_room:
                probation.add(*safe.take())
            while len(probation) + len(safe) > capacity - window_room:
                recent.add(*(probation or safe).take())
            while len(recent) > window_room:
                probation.add(*recent.take())
        hit = item in recent or item in probation or item in safe
        if len(recent) + len(probation) + len(safe) >= capacity // 2:
            hits.append(hit)
            counts[item], counted = min(counts[item] + 1, 15), counted + 1
        if item in recent:
            recent.renew(item)
        elif hit:
            protect(probation, safe, item, safe_room)
        else:
            recent.add(item, 1)
        if len(recent) > window_room:
            contest(recent.take()[0], probation, safe, counts, capacity - window_room)
        if counted >= sample * capacity:
            counts, counted = Counter({key: n // 2 for key, n in counts.items()}), counted // 2
        yield hit, len(recent) + len(probation) + len(safe)
