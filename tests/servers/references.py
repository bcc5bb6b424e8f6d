"""Slow, obvious servers. Each gives, for every read, whether it hits."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from tests.servers.logs import DELETE, READ


@dataclass
class Node:
    uses: int = 0
    last_used: int = 0
    valid_through: float | None = None


def nginx(events, sizes, max_size, most_keys, inactive, min_uses, batch):
    zone, watermark, next_round, hits = OrderedDict(), math.inf, events[0][0], []

    def on_disk():
        files = (key for key, node in zone.items() if node.valid_through is not None)
        return sum(math.ceil((sizes[key] + len(key) + 465) / 4096) * 4096 for key in files)

    def manage(second):
        removed, sleep = 0, 10
        for node in list(zone.values()):
            if node.last_used + inactive > second:
                sleep = min(node.last_used + inactive - second, 10)
                break
            zone.popitem(last=False)
            if (removed := removed + 1) == batch:
                return 0.05
        while on_disk() >= max_size or len(zone) >= watermark:
            zone.popitem(last=False)
            if (removed := removed + 1) == batch:
                return 0.05
        return sleep

    for time, operation, key, ttl in events:
        while next_round <= time:
            next_round += manage(int(next_round))
        if operation == DELETE:
            zone.pop(key, None)
            continue
        if key not in zone and len(zone) == most_keys:
            watermark = most_keys - most_keys // 8
            zone.popitem(last=False)
        node = zone.setdefault(key, Node())
        zone.move_to_end(key)
        node.uses, node.last_used = node.uses + 1, int(time)
        hit = (
            operation == READ and node.valid_through is not None and int(time) <= node.valid_through
        )
        hits += [hit] * (operation == READ)
        if not hit and ttl > 0 and node.uses >= min_uses:
            node.valid_through = int(time) + ttl
        elif node.valid_through is None and min_uses == 1:
            del zone[key]
    return hits


def varnish(events, sizes, capacity, grace, keep, nuke_limit):
    stored, transient, hits = OrderedDict(), {}, []
    for time, operation, key, ttl in events:
        for objects in (stored, transient):
            for old in [k for k, (fresh, _) in objects.items() if time > fresh + grace + keep]:
                del objects[old]
        fresh, moved = (stored | transient).get(key, (-math.inf, None))
        if operation == READ:
            hits.append(time <= fresh + grace)
            if time <= fresh:
                if key in stored and time - moved >= 2:
                    stored[key] = fresh, time
                    stored.move_to_end(key)
                continue
        stored.pop(key, None)
        transient.pop(key, None)
        if operation == DELETE or ttl <= 0:
            continue
        if ttl + grace + keep < 10:
            transient[key] = time + ttl, time
            continue
        nuked = 0
        while not (fits := sum(sizes[k] + 270 for k in [*stored, key]) <= capacity):
            if not stored or (nuked := nuked + 1) > nuke_limit:
                break
            stored.popitem(last=False)
        if fits:
            stored[key] = time + ttl, time
    return hits


def unlimited(events, is_fresh):
    """A store that never evicts. `is_fresh` takes the time of the write, now, and the TTL."""
    stored_at, hits = {}, []
    for time, operation, key, ttl in events:
        hit = operation == READ and key in stored_at and is_fresh(stored_at[key], time, ttl)
        hits += [hit] * (operation == READ)
        if operation == DELETE:
            stored_at.pop(key, None)
        elif not hit:
            stored_at[key] = time
    return hits


def memcached_class(events, chunks):
    """One slab class of `chunks` chunks, for items that never expire."""
    hot, warm, cold, hits = [], [], [], []
    used_at, times_read, second = {}, {}, 0

    def remove(key):
        for queue in (hot, warm, cold):
            if key in queue:
                queue.remove(key)

    def juggle():
        age, total = second - used_at[cold[0]] if cold else 0, len(hot + warm + cold)
        for queue, share, factor in ((hot, 0.2, 0.2), (warm, 0.4, 2)):
            while queue:
                if times_read[queue[0]] == 2:
                    times_read[queue[0]] = 1
                    warm.append(queue.pop(0))
                elif len(queue) > share * total or second - used_at[queue[0]] > int(age * factor):
                    cold.append(queue.pop(0))
                else:
                    break

    for time, operation, key, _ in events:
        while second + 1 <= time - events[0][0] + 0.5:
            second += 1
            juggle()
        hit = key in hot + warm + cold
        hits += [hit] * (operation == READ)
        if operation == DELETE:
            remove(key)
        elif operation != READ or not hit:
            if len(hot + warm + cold) == chunks:
                (cold or hot or warm).pop(0)
            remove(key)
            hot.append(key)
            used_at[key], times_read[key] = second, 0
            juggle()
        elif times_read[key] == 0:
            times_read[key] = 1
        elif times_read[key] == 1:
            used_at[key], times_read[key] = second, 1 if key in cold else 2
            if key in cold:
                cold.remove(key)
                warm.append(key)
    return hits
