"""A cache that loads only on a miss, and then drops the item of lowest level, the new one included.

Levels change with age, but only the lowest matters. So an item is filed in the bucket of the least
level that it will have for some time, and looked at again when that time is up or its bucket is the
lowest. Of equal levels, the first filed goes. On a long trace, an item is refiled only when it has
to be, which changes the order of some ties and nothing else.

A block of a chain is not filed while a block that needs it is held.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.ageing import Ageing, age_at, request_at_age
from cachebench.policies.hazard.worth import (
    shift_of,
)
from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.steps import NO_PARENT
from cachebench.simulator.structures.bits import add, discard, highest, make_bit_tree
from cachebench.simulator.structures.lists import LINKS, link_before, oldest_in, start_lists, unlink
from cachebench.support.arrays import Integers, Records, frozen, lined_zeros
from cachebench.support.compiled import inline, prefetch_row
from cachebench.traffic.models.markov.filtering import bin_of

_MARGIN, _LAZY_MARGIN = 16, 6  # Levels above the last victim's, from which an item is thought safe.

_LOOKAHEAD = 8
_ABSENT, _UNFILED = -1, -2  # In place of a level.
_NODE = np.dtype(
    LINKS + [(name, "i4") for name in ("since", "outlook", "level", "due", "parent", "children")]
)
_COUNTERS = np.dtype([(name, "i8") for name in ("now", "woken", "cutoff", "filed")])


@dataclass(frozen=True)
class OnDemand(SteppedPolicy):
    takes_versions = False

    ageing: Ageing

    def replay(self, run: Run) -> Outcome:
        """The models know nothing of writes, so both ways to take one are tried."""
        outcome = super().replay(run)
        if run.trace.changes is None or run.setup.writes != "store" or self.ageing.writes_renew:
            return outcome
        return better(run, outcome, OnDemand(self.ageing._replace(writes_renew=True)).replay(run))

    def start(self, space: Space) -> Steps:
        ageing = self.ageing
        ageing = ageing._replace(
            shift=_for_all(ageing.shift, space.items), pace=_for_all(ageing.pace, space.items)
        )
        top = int(ageing.levels.max()) + int(ageing.shift.max(initial=0))
        slots = 1 << space.most_held.bit_length()
        nodes = lined_zeros(space.items + top + 1, _NODE)
        wheel = np.zeros(space.items + slots, LINKS)
        start_lists(nodes, top + 1)
        start_lists(wheel, slots)
        nodes["level"], nodes["since"], nodes["parent"] = _ABSENT, -1, NO_PARENT
        counters = np.zeros(1, _COUNTERS)
        return _Buckets(
            ageing, nodes, wheel, counters, space.items, top, slots, *make_bit_tree(top + 1)
        )


def better(run: Run, *outcomes: Outcome) -> Outcome:
    """The one with the most scored hits."""
    return max(outcomes, key=lambda outcome: np.count_nonzero(outcome.hits[run.first_scored :]))


def _for_all(column: Records, items: int) -> Records:
    """Keys that are written but never requested take the least of the items' values."""
    if len(column) in (0, items):
        return column
    return frozen(np.append(column, np.full(items - len(column), column.min())), column.dtype)


@steps
class _Buckets(NamedTuple):
    """Lists of the items: one for each level, and one for each slot of a wheel of due times."""

    ageing: Ageing
    nodes: Records
    wheel: Records
    counters: Records
    items: int
    top: int
    slots: int
    words: Integers
    tree: Integers

    def look_ahead(self, item: int) -> None:
        prefetch_row(self.nodes, item)
        prefetch_row(self.wheel, item)

    def holds(self, item: int) -> bool:
        return bool(self.nodes[item]["level"] != _ABSENT)

    def observe(self, access: Access) -> None:
        ageing, node = self.ageing, self.nodes[access.item]
        request = min(access.request, len(ageing.items) - 1)
        self.counters[0]["now"] = max(self.counters[0]["now"], request)
        is_request = ageing.writes_are_requests or not access.is_write
        if is_request and ageing.items[request] == access.item:
            node["since"] = request
            if len(ageing.outlook):
                node["outlook"] = ageing.outlook[request]
        elif node["since"] < 0 or (ageing.writes_renew and access.is_write):
            node["since"] = request
        if node["level"] == _ABSENT:
            node["parent"] = access.parent

    def on_hit(self, access: Access) -> None:
        if not (self.ageing.is_lazy and _is_filed_safely(self, access.item)):
            _file(self, access.item, self.counters[0]["cutoff"])

    def evict(self, access: Access) -> int:
        counters = self.counters[0]
        _wake(self)
        own = self.top if self.nodes[access.item]["children"] else _level_now(self, access.item)[0]
        while counters["filed"]:
            level = self.top - highest(self.words, self.tree)
            if level > own:
                break
            victim = oldest_in(self.nodes, self.items + level)
            if _level_now(self, victim)[0] == level:
                _drop(self, victim)
                counters["cutoff"] = max(level, counters["cutoff"] - 1)
                return victim
            _file(self, victim, self.top if self.ageing.is_lazy else max(counters["cutoff"], level))
        return access.item

    def on_insert(self, access: Access) -> None:
        _file(self, access.item, self.counters[0]["cutoff"])
        parent = int(self.nodes[access.item]["parent"])
        if parent != NO_PARENT:
            self.nodes[parent]["children"] += 1
            if self.nodes[parent]["level"] >= 0:
                _unfile(self, as_index(parent))

    def on_remove(self, item: int, now: int) -> None:
        _drop(self, item)


@inline
def _drop(buckets: _Buckets, item: int) -> None:
    nodes, parent = buckets.nodes, int(buckets.nodes[item]["parent"])
    if nodes[item]["level"] >= 0:
        _unfile(buckets, item)
    nodes[item]["level"] = _ABSENT
    if parent != NO_PARENT:
        nodes[parent]["children"] -= 1
        if nodes[parent]["children"] == 0 and nodes[parent]["level"] == _UNFILED:
            # Under the lowest level, the next eviction will look at it.
            _link_both(buckets, as_index(parent), 0, len(buckets.ageing.items))


@inline
def _wake(buckets: _Buckets) -> None:
    """File afresh the items whose time has come."""
    nodes, wheel, counters = buckets.nodes, buckets.wheel, buckets.counters[0]
    while counters["woken"] < counters["now"]:
        counters["woken"] += 1
        upcoming = oldest_in(wheel, _slot(buckets, counters["woken"] + _LOOKAHEAD))
        prefetch_row(nodes, upcoming)
        prefetch_row(wheel, upcoming)
        end = _slot(buckets, counters["woken"])
        item = oldest_in(wheel, end)
        while item != end:
            following = as_index(wheel[item]["newer"])
            prefetch_row(nodes, following)
            if nodes[item]["due"] == counters["woken"]:
                _file(buckets, item, counters["cutoff"])
            item = following


@inline
def _slot(buckets: _Buckets, request: int) -> int:
    return as_index(buckets.items + (request & buckets.slots - 1))


@inline
def _level_now(buckets: _Buckets, item: int) -> tuple[int, int]:
    """The level of `item`, and the bin of its age."""
    ageing, node = buckets.ageing, buckets.nodes[item]
    reached = bin_of(ageing.edges, age_at(ageing, item, node["since"], buckets.counters[0]["now"]))
    return as_index(ageing.levels[node["outlook"], reached]) + shift_of(ageing.shift, item), reached


@inline
def _is_filed_safely(buckets: _Buckets, item: int) -> bool:
    """Whether it is far from eviction, and stays above the level of its bucket until it is due."""
    ageing, node = buckets.ageing, buckets.nodes[item]
    if node["level"] <= buckets.counters[0]["cutoff"] + _LAZY_MARGIN // 2:
        return False
    last = min(node["due"], len(ageing.items)) - 1
    levels, least = ageing.levels[node["outlook"]], np.int16(2**15 - 1)
    for reached in range(bin_of(ageing.edges, age_at(ageing, item, node["since"], last)) + 1):
        least = min(least, levels[reached])
    return bool(
        node["due"] > buckets.counters[0]["now"]
        and least + shift_of(ageing.shift, item) >= node["level"]
    )


@inline
def _file(buckets: _Buckets, item: int, cutoff: int) -> None:
    ageing, node = buckets.ageing, buckets.nodes[item]
    if node["level"] >= 0:
        _unfile(buckets, item)
    if node["children"]:
        node["level"] = _UNFILED
        return
    levels, shift = ageing.levels[node["outlook"]], shift_of(ageing.shift, item)
    least, reached = _level_now(buckets, item)
    floor = min(least, cutoff + _LAZY_MARGIN + 1) if ageing.is_lazy else cutoff + _MARGIN + 1
    while reached + 1 < len(levels) and min(least, levels[reached + 1] + shift) >= floor:
        reached += 1
        least = min(least, as_index(levels[reached]) + shift)
    due = len(ageing.items)
    if reached + 1 < len(levels):
        now = buckets.counters[0]["now"]
        due = min(request_at_age(ageing, item, node["since"], now, ageing.edges[reached + 1]), due)
    _link_both(buckets, item, least, due)


@inline
def _link_both(buckets: _Buckets, item: int, least: int, due: int) -> None:
    buckets.nodes[item]["level"], buckets.nodes[item]["due"] = least, due
    link_before(buckets.nodes, as_index(buckets.items + least), item)
    if due < len(buckets.ageing.items):
        link_before(buckets.wheel, _slot(buckets, due), item)
    else:  # A list of its own, which nothing visits.
        buckets.wheel[item]["older"] = buckets.wheel[item]["newer"] = item
    add(buckets.words, buckets.tree, buckets.top - least)
    buckets.counters[0]["filed"] += 1


@inline
def _unfile(buckets: _Buckets, item: int) -> None:
    nodes, level = buckets.nodes, as_index(buckets.nodes[item]["level"])
    unlink(nodes, item)
    unlink(buckets.wheel, item)
    if oldest_in(nodes, as_index(buckets.items + level)) == buckets.items + level:
        discard(buckets.words, buckets.tree, buckets.top - level)
    nodes[item]["level"] = _UNFILED
    buckets.counters[0]["filed"] -= 1
