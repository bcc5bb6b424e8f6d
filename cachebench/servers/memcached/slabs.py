"""memcached's slab classes: the pages of each, and its items in a hot, a warm and a cold queue.

A new item is hot. One that is read twice is active, and turns warm at the end of any queue. The
others turn cold, and only cold items are evicted.
"""

from typing import NamedTuple

import numpy as np

from cachebench.servers.state import (
    ServerState,
    let_go,
    make_state,
)
from cachebench.simulator.alarms import ALARM, make_alarms
from cachebench.simulator.causes import (
    EVICTED,
    EXPIRED,
    HELD,
)
from cachebench.simulator.events import (
    EventStream,
)
from cachebench.simulator.policy import Run
from cachebench.simulator.structures.chance import make_dice
from cachebench.simulator.structures.lists import (
    LINKS,
    link_before,
    oldest_in,
    start_lists,
    unlink_and_prefetch,
)
from cachebench.simulator.structures.schedule import Schedule
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline
from cachebench.trace import kept_share
from cachebench.trace.events import Codes

PAGE = 2**20
WINDOW = 30  # The seconds over which the page mover judges a class.
HOT, WARM, COLD = 0, 1, 2
ACTIVE = 2  # The `reads` that make an item active.

_HOT_SHARE, _WARM_SHARE = 0.2, 0.4
_HOT_AGE, _WARM_AGE = 0.2, 2.0  # The most that each may reach, times the cold queue's age.
_ROW = [*LINKS, *ALARM, ("used_at", "f8")]
_ROW += [("slab", "u1"), ("queue", "u1"), ("reads", "u1")]
_ROW += [("filled_at", "f8"), ("fill_cause", "u1")]  # Reads miss while a fill is on its way.
_STATE = [("free_pages", "i8"), ("ticks", "i8"), ("moves", "i8")]
_STATE += [("next_crawl", "f8"), ("crawl_wait", "f8")]
_CLASS = ["page_bytes", "page_room", "pages", "used", "evicted", "grew", "first_member", "members"]
_SECOND = [("age", "f8"), ("evicted_share", "f8"), ("dirty", "i8")]


class Slabs(NamedTuple):
    server: ServerState
    """Its spare rows are the queues, each with the `room` that its items take. Pages are `used`."""
    classes: Records
    members: Integers
    """The item of each version, class by class."""
    sizes: Integers
    slab_of: Codes
    """For each version, as `sizes` is."""
    window: Records
    """What the page mover saw in each of the last seconds, for each class."""
    alarms: Schedule
    dice: Integers


def make_slabs(run: Run, stream: EventStream, sizes: Integers, chunks: Integers) -> Slabs:
    """An item too large for any chunk takes several of the largest."""
    slab = np.minimum(np.searchsorted(chunks, sizes), len(chunks) - 1).astype(np.uint8)
    room = -(-sizes // chunks[slab]) * chunks[slab]
    server = make_state(run, stream, room, _ROW, _STATE, 3 * len(chunks))
    start_lists(server.rows, 3 * len(chunks))
    # A sample has as many pages as the whole cache, and each holds its share of the chunks.
    kept = kept_share(run.trace)
    server.totals["free_pages"] = min(round(run.capacity / kept), 2**62) // PAGE
    classes = np.zeros(len(chunks), [(name, "i8") for name in _CLASS])
    classes["page_bytes"] = PAGE * kept
    classes["page_room"] = np.ceil(PAGE // chunks * chunks * kept)
    classes["members"] = np.bincount(slab, minlength=len(chunks))
    classes["first_member"] = np.cumsum(classes["members"]) - classes["members"]
    members = stream.owners_of(np.argsort(slab, kind="stable")).astype(np.int64)
    window, alarms = np.zeros((len(chunks), WINDOW), _SECOND), make_alarms(server.rows, stream)
    return Slabs(server, classes, members, sizes, slab, window, alarms, make_dice(run.seed))


def give_pages(slabs: Slabs, pages: Integers) -> None:
    """Start each class with so many. Which class has a page depends on all the server's past."""
    totals = slabs.server.totals
    slabs.classes["pages"] = pages
    totals["used"] = pages @ slabs.classes["page_bytes"]
    totals["free_pages"] = np.maximum(totals["free_pages"] - pages.sum(), 0)


@inline
def ring_of(rows: Records, slab: int, queue: int) -> int:
    return len(rows) - 1 - 3 * int(slab) - int(queue)


@inline
def free_room(slabs: Slabs, slab: int) -> int:
    kind = slabs.classes[slab]
    return kind["pages"] * kind["page_room"] - kind["used"]  # type: ignore[no-any-return]


@inline
def cold_age(rows: Records, slab: int, second: float) -> float:
    ring = ring_of(rows, slab, COLD)
    tail = oldest_in(rows, ring)
    return 0.0 if tail == ring else second - rows[tail]["used_at"]


@inline
def enqueue(rows: Records, item: int, queue: int) -> None:
    ring = ring_of(rows, rows[item]["slab"], queue)
    link_before(rows, ring, item)
    rows[ring]["room"] += rows[item]["room"]
    rows[item]["queue"] = queue


@inline
def dequeue(rows: Records, item: int) -> None:
    unlink_and_prefetch(rows, item)
    rows[ring_of(rows, rows[item]["slab"], rows[item]["queue"])]["room"] -= rows[item]["room"]


@inline
def release(slabs: Slabs, item: int, cause: int) -> None:
    row = slabs.server.rows[item]
    if row["fate"] == HELD:
        dequeue(slabs.server.rows, item)
        slabs.classes[row["slab"]]["used"] -= row["room"]
        let_go(slabs.server, item, cause)


@inline
def allocate(slabs: Slabs, slab: int, room: int, second: float) -> bool:
    """Find `room` in a class: in a new page, or by evicting. A first page is never refused."""
    rows, totals, kind = slabs.server.rows, slabs.server.totals[0], slabs.classes[slab]
    while free_room(slabs, slab) < room:
        if totals["free_pages"] > 0 or kind["pages"] == 0:
            totals["free_pages"] = max(totals["free_pages"] - 1, 0)
            totals["used"] += kind["page_bytes"]
            kind["pages"] += 1
            kind["grew"] = True
            continue
        queue = COLD if rows[ring_of(rows, slab, COLD)]["room"] else HOT
        if rows[ring_of(rows, slab, queue)]["room"] == 0:
            queue = WARM
        if rows[ring_of(rows, slab, queue)]["room"] == 0:
            return False
        victim = oldest_in(rows, ring_of(rows, slab, queue))
        kind["evicted"] += rows[victim]["deadline"] >= second
        release(slabs, victim, EVICTED)
    return True


@inline
def juggle(slabs: Slabs, slab: int, second: float) -> None:
    """The maintainer's work on one class: it tends the tail of each queue until all are at rest."""
    rows, total = slabs.server.rows, slabs.classes[slab]["used"]
    age = cold_age(rows, slab, second)
    for queue in range(COLD + 1):
        ring = ring_of(rows, slab, queue)
        most = total * (_HOT_SHARE if queue == HOT else _WARM_SHARE)
        oldest = np.floor(age * (_HOT_AGE if queue == HOT else _WARM_AGE))
        while rows[ring]["room"]:
            item = oldest_in(rows, ring)
            row = rows[item]
            if row["deadline"] < second - 1:
                release(slabs, item, EXPIRED)
                continue
            is_active = row["reads"] == ACTIVE
            is_over = rows[ring]["room"] > most or second - row["used_at"] > oldest
            if not is_active and (queue == COLD or not is_over):
                break
            dequeue(rows, item)
            enqueue(rows, item, WARM if is_active else COLD)
            row["reads"] -= is_active
