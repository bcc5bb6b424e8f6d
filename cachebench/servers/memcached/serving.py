"""memcached's commands, and what it does once a second: crawl for expired items, and move pages."""

import numpy as np

from cachebench.servers.memcached.slabs import (
    ACTIVE,
    COLD,
    HOT,
    WARM,
    WINDOW,
    Slabs,
    allocate,
    cold_age,
    dequeue,
    enqueue,
    free_room,
    juggle,
    release,
)
from cachebench.servers.state import (
    hold,
    next_item,
    pass_by,
    room_at,
    settle,
)
from cachebench.simulator.alarms import NO_ITEM, answer_alarm, set_alarm
from cachebench.simulator.buffers import look_ahead
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
    INVALIDATED,
    NOT_ADMITTED,
    after_delete,
    cause_of,
)
from cachebench.simulator.events import (
    DELETE,
    EXPIRE,
    PASS,
    READ,
    latency_at,
    lifetime_at,
    operation_at,
    sets_lifetime,
    version_at,
)
from cachebench.simulator.structures.chance import roll
from cachebench.simulator.structures.schedule import soonest
from cachebench.support.compiled import inline, kernel

_NO_CLASS = -1
_AGE_RATIO = 0.8
_LONGEST_CRAWL_WAIT = 3600.0


@kernel
def serve(slabs: Slabs, max_item_size: int, moves_from: float, phase: float) -> None:
    """The clock counts whole seconds, and is `phase` into one at the first command.

    Pages move between classes from the time `moves_from` on.

    An item's deadline is the last second in which it is found.
    """
    server = slabs.server
    stream, rows = server.stream, server.rows
    second = -1.0
    for now in range(len(stream.items)):
        item, operation = next_item(server, now), operation_at(stream, now)
        look_ahead(server.buffers, now, slabs.sizes)
        look_ahead(server.buffers, now, slabs.slab_of)
        elapsed = stream.times[now] - stream.times[0] + phase
        second = max(second, np.floor(elapsed) - 2 * WINDOW)  # A longer silence changes no more.
        while second + 1 <= elapsed:
            second += 1
            _tick(slabs, second, stream.times[now] >= moves_from)
        row = rows[item]
        verdict = cause_of(row["fate"], second > row["deadline"])
        if verdict != HELD:
            release(slabs, item, EXPIRED)
        fetch = latency_at(stream, now) if operation == READ else 0.0
        deadline = np.floor(elapsed + fetch) + lifetime_at(stream, now, np.inf) - 1
        if operation == DELETE:
            release(slabs, item, INVALIDATED)
            row["fate"] = after_delete(verdict)
        elif operation == PASS:
            verdict = pass_by(row)
        elif verdict == HELD and operation == READ and stream.times[now] < row["filled_at"]:
            verdict = int(row["fill_cause"])
        elif verdict == HELD and operation in (READ, EXPIRE):
            _bump(slabs, item, second)
            if operation == EXPIRE and sets_lifetime(stream, now):
                row["deadline"] = deadline
                set_alarm(slabs.alarms, rows, item, deadline)
        elif operation != EXPIRE:
            version = version_at(stream, now)
            slab, fits = slabs.slab_of[version], slabs.sizes[version] <= max_item_size
            fits = fits and allocate(slabs, slab, room_at(server, now), second)
            release(slabs, item, INVALIDATED)
            row["fate"], row["slab"], row["deadline"] = NOT_ADMITTED, slab, deadline
            row["filled_at"], row["fill_cause"] = stream.times[now] + fetch, verdict
            if fits:
                hold(server, item, now)
                _link(slabs, item, second, deadline)
                juggle(slabs, slab, second)
        settle(server, now, verdict, server.totals[0]["used"])


@inline
def _link(slabs: Slabs, item: int, second: float, deadline: float) -> None:
    rows, row = slabs.server.rows, slabs.server.rows[item]
    row["deadline"], row["used_at"], row["reads"] = deadline, second, 0
    enqueue(rows, item, HOT)
    slabs.classes[row["slab"]]["used"] += row["room"]
    set_alarm(slabs.alarms, rows, item, deadline)


@inline
def _bump(slabs: Slabs, item: int, second: float) -> None:
    rows, row = slabs.server.rows, slabs.server.rows[item]
    if row["reads"] < ACTIVE:
        row["reads"] += 1
        if row["reads"] == ACTIVE:
            row["used_at"] = second
            if row["queue"] == COLD:
                dequeue(rows, item)
                enqueue(rows, item, WARM)
                row["reads"] -= 1


@inline
def _tick(slabs: Slabs, second: float, moves_pages: bool) -> None:
    for slab in range(len(slabs.classes)):
        if slabs.classes[slab]["used"]:
            juggle(slabs, slab, second)
    if second > slabs.server.totals[0]["next_crawl"]:
        _crawl(slabs, second)
    if moves_pages:
        _watch_classes(slabs, second)
        _move_a_page(slabs)


@inline
def _crawl(slabs: Slabs, second: float) -> None:
    """The crawler waits a minute longer each time that it finds nothing about to expire."""
    rows, totals = slabs.server.rows, slabs.server.totals[0]
    while soonest(slabs.alarms) < second:
        due = answer_alarm(slabs.alarms, rows)
        if due != NO_ITEM and rows[due]["deadline"] < second:
            release(slabs, due, EXPIRED)
        elif due != NO_ITEM and rows[due]["fate"] == HELD:
            set_alarm(slabs.alarms, rows, due, rows[due]["deadline"])
    is_early = (
        totals["next_crawl"] == 0 or soonest(slabs.alarms) - second >= totals["crawl_wait"] + 60
    )
    wait = totals["crawl_wait"] + (60 if is_early else -60)
    totals["crawl_wait"] = min(max(wait, 0.0), _LONGEST_CRAWL_WAIT)
    totals["next_crawl"] = second + totals["crawl_wait"] + 5


@inline
def _watch_classes(slabs: Slabs, second: float) -> None:
    totals, classes = slabs.server.totals[0], slabs.classes
    totals["ticks"] += 1
    evicted = 0
    for slab in range(len(classes)):
        evicted += classes[slab]["evicted"]
    for slab in range(len(classes)):
        kind, seen = classes[slab], slabs.window[slab, totals["ticks"] % WINDOW]
        seen["age"] = cold_age(slabs.server.rows, slab, second)
        seen["evicted_share"] = kind["evicted"] / max(evicted, 1)
        seen["dirty"] = kind["evicted"] + kind["grew"]
        kind["evicted"] = kind["grew"] = 0


@inline
def _move_a_page(slabs: Slabs) -> None:
    """From the class whose cold items are oldest to the one that keeps evicting the youngest."""
    totals = slabs.server.totals[0]
    giver, taker, oldest, youngest = _NO_CLASS, _NO_CLASS, 0.0, np.inf
    for slab in range(len(slabs.classes)):
        kind = slabs.classes[slab]
        if kind["pages"] == 0:
            continue
        ages, shares, evicting, dirty = 0.0, 0.0, 0, 0
        for seen in slabs.window[slab]:
            ages, shares = ages + seen["age"], shares + seen["evicted_share"]
            evicting, dirty = evicting + (seen["evicted_share"] > 0), dirty + seen["dirty"]
        while not dirty and free_room(slabs, slab) > 2.5 * kind["page_room"]:
            kind["pages"] -= 1
            totals["free_pages"] += 1
            totals["used"] -= kind["page_bytes"]
        age = ages // WINDOW
        if age > oldest and kind["pages"] > 2:
            giver, oldest = slab, age
        if age < youngest and (evicting > WINDOW // 2 or shares > WINDOW / 4):
            taker, youngest = slab, age
    if giver == _NO_CLASS or totals["ticks"] <= WINDOW or youngest >= _AGE_RATIO * oldest:
        return
    if slabs.window[taker, totals["ticks"] % WINDOW]["evicted_share"] > 0:
        kind = slabs.classes[giver]
        kind["pages"] -= 1
        totals["moves"] += 1
        slabs.classes[taker]["pages"] += 1
        slabs.classes[taker]["grew"] = True
        while free_room(slabs, giver) < 0:  # A page's items are lost, however often they are used.
            member = kind["first_member"] + roll(slabs.dice, kind["members"])
            if slabs.server.rows[slabs.members[member]]["slab"] == giver:
                release(slabs, slabs.members[member], EVICTED)
