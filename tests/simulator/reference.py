"""Rules 12 to 14 of a replay, done slowly and obviously, around the steps of any policy."""

import math
from collections import defaultdict

import numpy as np

from cachebench.simulator.loop import Access, Space
from cachebench.simulator.policy import UNIT_COSTS, UNIT_SIZES
from tests.simulator.histories import size_of_key


class Level:
    """One tier. It keeps its own account of what is held, and has the policy choose victims."""

    def __init__(self, policy, space, keys):
        self.steps, self.capacity, self.keys = policy.start(space), space.capacity, keys
        self.held = {}

    @property
    def used(self):
        return sum(self.held.values())

    def use(self, access):
        """Return the victims, among which may be the item itself."""
        key, victims = self.keys[access.item], []
        if key in self.held:
            self.steps.on_hit(access)
        elif access.size <= self.capacity:
            self.steps.on_miss(access)
            self.held[key] = access.size
            while self.used > self.capacity or self.steps.is_crowded():
                victims.append(self.keys[self.steps.evict(access)])
                del self.held[victims[-1]]
            if key in self.held:
                self.steps.on_insert(access)
        return victims

    def remove(self, key, now):
        if self.held.pop(key, None):
            self.steps.on_remove(self.keys.index(key), now)


class Reference:
    def __init__(self, policy, run):
        trace, self.setup = run.trace, run.setup
        self.keys = [*trace.keys, *(trace.changes.other_keys if trace.changes else [])]
        self.room = size_of_key if run.in_bytes else lambda key: 1
        sizes = np.array([size_of_key(key) for key in self.keys]) if run.in_bytes else UNIT_SIZES

        def level(capacity, chains):
            space = Space(capacity, len(self.keys), sizes, 10**4, UNIT_COSTS, 0, True, chains)
            return Level(policy, space, self.keys)

        tier = self.setup.second_tier
        self.first = level(run.capacity, self.setup.prefix)
        self.second = level(tier.capacity if tier else 1, False)
        self.now = self.second_now = self.second_writes = 0
        self.logged_ttl = defaultdict(lambda: math.inf)
        self.stale, self.last_use, self.gone, self.seen = {}, {}, {}, set()
        self.results, self.levels = [], []

    def replay(self, rows):
        """Fill `results` with `hit`, `second` or a cause, and `levels` with (time, room used)."""
        while rows[-1].operation != "read":
            rows = rows[:-1]
        for row in rows:
            operation = row.operation
            for keys in [row.keys] if self.setup.prefix else [[key] for key in row.keys]:
                if not math.isnan(row.ttl):
                    self.logged_ttl |= dict.fromkeys(keys, row.ttl)
                if operation in ("write", "delete") and self.setup.writes == "ignore":
                    continue
                self.expire(row.time)
                if operation == "delete" or (operation, self.setup.writes) == (
                    "write",
                    "invalidate",
                ):
                    self.drop(keys[0], "invalidated")
                    self.seen.update(keys * (operation == "write"))
                elif operation != "expire":
                    self.serve(keys, row.time, operation == "write")
                elif keys[0] in self.stale and self.setup.ttl is None:
                    self.stale[keys[0]] = row.time + self.logged_ttl[keys[0]]
                self.now += len(keys)
                self.levels.append((row.time, self.first.used))
        return self

    def until(self, key):
        return min(self.stale[key], self.last_use[key] + self.setup.idle)

    def expire(self, time):
        for key in sorted(self.stale, key=lambda key: (self.until(key), -self.keys.index(key))):
            if (until := self.until(key)) < time:
                self.drop(key, "expired")
                self.levels.append((until, self.first.used))

    def drop(self, key, why):
        if self.stale.pop(key, None) is not None:
            self.gone[key] = why
        self.first.remove(key, self.now)
        self.second.remove(key, self.second_now)

    def holds(self, key):
        return key in self.first.held or key in self.second.held

    def admits(self, key):
        admission = self.setup.admission
        if admission is None or self.holds(key):
            return True
        is_small = size_of_key(key) <= admission.amount
        return key in self.seen if admission.kind == "second-hit" else is_small

    def serve(self, chain, time, is_write):
        found = {}
        for depth, key in enumerate(chain):
            if all(map(self.holds, chain[: depth + 1])):
                found[key] = "hit" if key in self.first.held else "second"
            else:
                found[key] = "broken_chain" if self.holds(key) else self.gone.get(key, "first")
        self.results += [] if is_write else found.values()
        admitted = [key for d, key in enumerate(chain) if all(map(self.admits, chain[: d + 1]))]
        self.seen.update(chain)
        tier = self.setup.second_tier
        is_exclusive = tier is not None and tier.is_exclusive
        stored = self.fitting(admitted, self.first.capacity + is_exclusive * self.second.capacity)
        below = self.fitting(admitted, tier.capacity) if tier and not is_exclusive else []
        if self.setup.prefix:
            self.first.steps.on_chain(np.array([self.keys.index(key) for key in chain], np.int32))
        for step, key in enumerate(reversed(chain)):
            depth = len(chain) - 1 - step
            if is_write or found[key] not in ("hit", "second"):
                ttl = self.logged_ttl[key] if self.setup.ttl is None else self.setup.ttl
                self.stale[key] = time + ttl
            self.last_use[key] = time
            self.gone[key] = "evicted" if key in admitted else "not_admitted"
            access = self.access(key, self.now + step, time, is_write)
            if depth:
                access = access._replace(depth=depth, parent=self.keys.index(chain[depth - 1]))
            self.first.steps.observe(access)
            victims = self.first.use(access) if key in stored else []
            if is_exclusive and key in stored:
                if key in self.first.held:
                    self.second.remove(key, self.second_now)
                for victim in victims:
                    if victim not in stored[: depth + 1]:
                        self.pass_down(victim, time, True)
                if key not in self.first.held:
                    self.pass_down(key, time, is_write)
            elif key in below and (is_write or found[key] != "hit"):
                self.pass_down(key, time, is_write)

    def fitting(self, chain, room):
        return [key for d, key in enumerate(chain) if sum(map(self.room, chain[: d + 1])) <= room]

    def access(self, key, now, time, is_write):
        item = self.keys.index(key)
        return Access(item, self.room(key), now, time, is_write, 0, -1, self.until(key), 0)

    def pass_down(self, key, time, is_write):
        access, was_held = (
            self.access(key, self.second_now, time, is_write),
            key in self.second.held,
        )
        self.second_now += 1
        self.second.steps.observe(access)
        self.second.use(access)
        self.second_writes += key in self.second.held and (is_write or not was_held)
