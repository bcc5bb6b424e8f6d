"""Slow, obvious versions of the field's policies, as their papers state them.

Each is a generator that takes the requested items, their sizes and a capacity, and yields for each
request whether it hit and the room then in use. No item here is larger than the cache.
"""

from collections import Counter, OrderedDict


class Queue(OrderedDict):
    """Items and their sizes, from the oldest to the newest."""

    room = 0

    @property
    def oldest(self):
        return next(iter(self))

    def add(self, item, size):
        self[item] = size
        self.room += size

    def take(self, item=None):
        item = self.oldest if item is None else item
        self.room -= self[item]
        return item, self.pop(item)

    def renew(self, item):
        self.add(*self.take(item))

    def remember(self, item, size, room):
        if size <= room:
            self.add(item, size)
        while self.room > room:
            self.take()


def by_rank(rank):
    """A policy that evicts the lowest `rank(requests since stored, first of them, last)`."""

    def replay(items, sizes, capacity):
        cache, stays = Queue(), {}
        for now, item in enumerate(items):
            hit = item in cache
            if not hit:
                while cache.room + sizes[item] > capacity:
                    cache.take(min(cache, key=lambda held: rank(*stays[held])))
                cache.add(item, sizes[item])
            stays[item] = (stays[item][0] + 1, stays[item][1], now) if hit else (1, now, now)
            yield hit, cache.room

    return replay


fifo = by_rank(lambda requests, first, last: first)
lru = by_rank(lambda requests, first, last: last)
lfu = by_rank(lambda requests, first, last: (requests, last))


def clock(items, sizes, capacity, bits=1):
    cache, uses = Queue(), Counter()
    for item in items:
        hit = item in cache
        if hit:
            uses[item] = min(uses[item] + 1, 2**bits - 1)
        else:
            while cache.room + sizes[item] > capacity:
                _sweep(cache, uses)
            cache.add(item, sizes[item])
        yield hit, cache.room


def _sweep(queue, uses):
    while uses[queue.oldest]:
        uses[queue.oldest] -= 1
        queue.renew(queue.oldest)
    queue.take()


def sieve(items, sizes, capacity):
    cache, visited, hand = [], set(), 0
    for item in items:
        hit = item in cache
        if hit:
            visited.add(item)
        else:
            while sum(sizes[held] for held in cache) + sizes[item] > capacity:
                while cache[hand] in visited:
                    visited.remove(cache[hand])
                    hand = (hand + 1) % len(cache)
                del cache[hand]
                hand = hand if hand < len(cache) else 0
            cache.append(item)
        yield hit, sum(sizes[held] for held in cache)


def slru(items, sizes, capacity, protected=0.8):
    probation, safe = Queue(), Queue()
    for item in items:
        hit = item in probation or item in safe
        if hit:
            protect(probation, safe, item, int(protected * capacity))
        else:
            while probation.room + safe.room + sizes[item] > capacity:
                (probation or safe).take()
            probation.add(item, sizes[item])
        yield hit, probation.room + safe.room


def protect(probation, safe, item, room):
    safe.add(*(safe if item in safe else probation).take(item))
    while safe.room > room:
        probation.add(*safe.take())


def two_q(items, sizes, capacity, small=0.25, ghost=0.5):
    a1_in, a1_out, a_m = Queue(), Queue(), Queue()
    for item in items:
        hit = item in a_m or item in a1_in
        if item in a_m:
            a_m.renew(item)
        elif not hit:
            returned = item in a1_out and a1_out.take(item)
            while a1_in.room + a_m.room + sizes[item] > capacity:
                if a1_in.room > int(small * capacity) or not a_m:
                    a1_out.remember(*a1_in.take(), int(ghost * capacity))
                else:
                    a_m.take()
            (a_m if returned else a1_in).add(item, sizes[item])
        yield hit, a1_in.room + a_m.room


def s3_fifo(items, sizes, capacity, small=0.1, ghost=0.9, promote=2, fill_main=False):
    """With `fill_main`, newcomers overflow into the main queue until the first eviction."""
    trial, main, gone, uses = Queue(), Queue(), Queue(), Counter()
    for item in items:
        hit = item in trial or item in main
        if hit:
            uses[item] = min(uses[item] + 1, 3)
        else:
            returned = item in gone and gone.take(item)
            while trial.room + main.room + sizes[item] > capacity:
                fill_main = False
                if main.room > capacity - int(small * capacity) or not trial:
                    _sweep(main, uses)
                    continue
                while trial and uses.pop(trial.oldest, 0) >= promote:
                    main.add(*trial.take())
                if trial:
                    gone.remember(*trial.take(), int(ghost * capacity))
            overflows = fill_main and trial.room >= int(small * capacity)
            (main if returned or overflows else trial).add(item, sizes[item])
        yield hit, trial.room + main.room


def arc(items, sizes, capacity):
    """Figure 4 of the paper, case by case, for items of one size."""
    t1, t2, b1, b2, p = Queue(), Queue(), Queue(), Queue(), 0

    def replace(item):
        if t1 and (len(t1) > p or (item in b2 and len(t1) == p)):
            b1.add(*t1.take())
        else:
            b2.add(*t2.take())

    for item in items:
        hit = item in t1 or item in t2
        if hit:
            t2.add(*(t1 if item in t1 else t2).take(item))
        elif item in b1:
            p = min(p + max(len(b2) / len(b1), 1), capacity)
            replace(item)
            t2.add(*b1.take(item))
        elif item in b2:
            p = max(p - max(len(b1) / len(b2), 1), 0)
            replace(item)
            t2.add(*b2.take(item))
        else:
            total = len(t1) + len(t2) + len(b1) + len(b2)
            if len(t1) == capacity:
                t1.take()
            elif len(t1) + len(b1) == capacity:
                b1.take()
                replace(item)
            elif total >= capacity:
                if total == 2 * capacity:
                    b2.take()
                replace(item)
            t1.add(item, 1)
        yield hit, len(t1) + len(t2)


def lirs(items, sizes, capacity, hir=0.01, ghost=None):
    """Section 3.3 of the paper, with its unbounded stack, for two or more items of one size."""
    stack, queue, lir = Queue(), Queue(), set()
    lir_room = capacity - max(int(hir * capacity), 1)
    for item in items:
        hit, in_stack = item in lir or item in queue, item in stack
        if item in queue:
            queue.take(item)
        elif not hit and len(lir) + len(queue) == capacity:
            queue.take()
        stack.renew(item) if in_stack else stack.add(item, 1)
        if in_stack or len(lir) < lir_room:
            lir.add(item)
        else:
            queue.add(item, 1)
        if len(lir) > lir_room:
            lir.remove(stack.oldest)
            queue.add(*stack.take())
        while stack.oldest not in lir:
            stack.take()
        yield hit, len(lir) + len(queue)


def w_tinylfu(items, sizes, capacity, window=0.01, protected=0.8, sample=10, window_hits=True, **_):
    """With exact counts for a sketch, for items of one size.

    Without `window_hits`, a hit in the window is not counted and leaving the window is.
    """
    recent, probation, safe, counts, counted = Queue(), Queue(), Queue(), Counter(), 0
    window_room = max(int(window * capacity), 1)
    for item in items:
        hit = item in recent or item in probation or item in safe
        counts[item] = min(counts[item] + (window_hits or item not in recent), 15)
        if item in recent:
            recent.renew(item)
        elif hit:
            protect(probation, safe, item, int(protected * (capacity - window_room)))
        else:
            recent.add(item, 1)
        if len(recent) > window_room:
            candidate, _ = recent.take()
            contest(candidate, probation, safe, counts, capacity - window_room)
            counts[candidate] += not window_hits
        counted += 1
        if counted >= sample * capacity:
            counts, counted = Counter({key: n // 2 for key, n in counts.items()}), counted // 2
        yield hit, len(recent) + len(probation) + len(safe)


def contest(candidate, probation, safe, counts, room):
    main = probation or safe
    if len(probation) + len(safe) < room:
        probation.add(candidate, 1)
    elif main and counts[candidate] > counts[main.oldest]:
        main.take()
        probation.add(candidate, 1)


def lru_k(items, sizes, capacity, k=2, ghost=0.05):
    cache, gone, times = Queue(), Queue(), {}
    for now, item in enumerate(items):
        hit = item in cache
        if not hit and not (item in gone and gone.take(item)):
            times[item] = [-1] * k
        times[item].append(now)
        while not hit and cache.room + sizes[item] > capacity:
            victim = min(cache, key=lambda held: (times[held][-k], times[held][-1]))
            gone.remember(*cache.take(victim), int(ghost * capacity))
        if not hit:
            cache.add(item, sizes[item])
        yield hit, cache.room


def lfu_da(items, sizes, capacity):
    return gdsf(items, sizes, capacity, per_byte=False, ties=-1)


def lfu_adding_its_age(items, sizes, capacity):
    """A hit adds the age to the item's priority, and the age follows the least priority held."""
    rank, age = {}, 0
    for now, item in enumerate(items):
        hit = item in rank
        if not hit and len(rank) == capacity:
            del rank[min(rank, key=rank.get)]
            age = min(rank.values())[0]
        was_least = hit and rank[item][0] == age
        rank[item] = age + (rank[item][0] if hit else 1), now
        age = min(rank.values())[0] if was_least else age
        yield hit, len(rank)


def gdsf(items, sizes, capacity, per_byte=True, ties=1):
    cache, requests, rank, inflation = Queue(), Counter(), {}, 0.0
    for now, item in enumerate(items):
        hit = item in cache
        if not hit:
            while cache.room + sizes[item] > capacity:
                victim, _ = cache.take(min(cache, key=rank.get))
                inflation, requests[victim] = rank[victim][0], 0
            cache.add(item, sizes[item])
        requests[item] += 1
        rank[item] = inflation + requests[item] / (sizes[item] if per_byte else 1), ties * now
        yield hit, cache.room


def belady(items, sizes, capacity, bypass=False):
    cache = Queue()
    for now, item in enumerate(items):
        hit, future = item in cache, items[now + 1 :]
        if not hit:
            cache.add(item, sizes[item])
        while cache.room > capacity:
            due = {x: future.index(x) if x in future else len(items) + x for x in cache}
            cache.take(max((x for x in cache if bypass or x != item), key=due.get))
        yield hit, cache.room


def arc_counting_entries(items, sizes, capacity):
    """ARC with sizes, but with steps of the target and of forgetting that ignore them."""
    t1, t2, b1, b2, p = Queue(), Queue(), Queue(), Queue(), 0
    for item in items:
        found = next((queue for queue in (t1, t2, b1, b2) if item in queue), None)
        if found is b1:
            p = min(p + max(b2.room / b1.room, 1), capacity)
        elif found is b2:
            p = max(p - max(b1.room / b2.room, 1), 0)
        if found is not None:
            found.take(item)
        while t1.room + t2.room + sizes[item] > capacity:
            if found is None and t1.room + b1.room + sizes[item] > capacity:
                if not b1:
                    t1.take()
                    continue
                b1.take()
            elif found is None and b2 and t1.room + t2.room + b1.room + b2.room >= 2 * capacity:
                b2.take()
            if not t2 or (t1 and (t1.room > p or (t1.room == p and found is b2))):
                b1.add(*t1.take())
            else:
                b2.add(*t2.take())
        (t1 if found is None else t2).add(item, sizes[item])
        yield found is t1 or found is t2, t1.room + t2.room
