"""Slow, obvious web caches whose fetches take time. Each gives every request's answer."""

import math
from collections import OrderedDict


def nginx(requests, zones, lock, updating, background, stale_for):
    """`requests` are `(time, zone, key, size, ttl, latency)`, and `zones` their limits in bytes.

    It returns the answers, and the count of the fetches in the background.
    """
    files = {zone: OrderedDict() for zone in zones}  # A key without a file has None.
    flights, holders, answers, hidden, next_round = [], {}, [], 0, requests[0][0]

    def arrive(ends, number):
        _, zone, key, size, ttl, _ = requests[number]
        if holders.get(key) == number:
            del holders[key]
        if ttl > 0:
            files[zone][key] = math.ceil((size + len(key) + 465) / 4096) * 4096, int(ends) + ttl
        elif files[zone].get(key) is None:
            files[zone].pop(key, None)

    for number, (time, zone, key, _, _, latency) in enumerate(requests):
        while min([next_round, *(ends for ends, _ in flights)]) <= time:
            if flights and min(flights)[0] <= next_round:
                flights.sort()
                arrive(*flights.pop(0))
                continue
            for name, limit in zones.items():
                while sum(file[0] for file in files[name].values() if file) >= limit:
                    files[name].popitem(last=False)
            next_round += 10
        file = files[zone].setdefault(key, None)
        files[zone].move_to_end(key)
        answer, fetches = "miss", True
        if file and int(time) <= file[1]:
            answer, fetches = "hit", False
        elif file:
            may_be_stale = updating or int(time) <= file[1] + stale_for
            if may_be_stale and (key in holders or background):
                answer, fetches = "stale", key not in holders
            holders.setdefault(key, number)
        elif lock and key in holders and requests[holders[key]][4] > 0:
            answer, fetches = "waited", False
        elif lock:
            holders[key] = number
        flights += [(time + latency, number)] * fetches
        hidden += fetches and answer == "stale"
        answers.append(answer)
    return answers, hidden


def varnish(requests, grace):
    """With room for all."""
    fresh_until, flights, answers, hidden = {}, [], [], 0
    for time, _, key, _, ttl, latency in requests:
        for ends, arrived, lifetime in sorted(flight for flight in flights if flight[0] <= time):
            fresh_until[arrived] = ends + lifetime if lifetime > 0 else -math.inf
        flights = [flight for flight in flights if flight[0] > time]
        age, is_busy = time - fresh_until.get(key, -math.inf), any(key in f for f in flights)
        if age <= grace:
            answer, fetches = ("hit", False) if age <= 0 else ("stale", not is_busy)
        else:
            answer, fetches = ("waited", False) if is_busy and ttl > 0 else ("miss", True)
        flights += [(time + latency, key, ttl)] * fetches
        hidden += fetches and answer == "stale"
        answers.append(answer)
    return answers, hidden
