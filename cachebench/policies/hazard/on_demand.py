"""A cache that loads only on a miss, and then drops the item of lowest level, the new one included.

Levels change with age, but only the lowest matters. So an item is filed under the least level that
it will have for some time, and looked at again when that time is up or its file is the lowest.
Of equal levels, the first filed goes. On a long trace, an item is refiled only when it has to be,
which changes the order of some ties and nothing else.

A block of a chain is not filed while a block that needs it is held.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.markov.prospects import Prospects
from cachebench.policies.hazard.weights import Weights
from cachebench.policies.hazard.worth import Levels, Worth, as_levels, best_horizon, shift_of
from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.steps import NO_PARENT
from cachebench.simulator.structures.bits import add, discard, highest, make_bit_tree
from cachebench.simulator.structures.lists import LINKS, link_before, oldest_in, start_lists, unlink
from cachebench.support.arrays import Floats, Integers, Items, Records, frozen, lined_zeros
from cachebench.support.compiled import inline, prefetch_row
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.markov.filtering import bin_of

_MARGIN, _LAZY_MARGIN = 16, 6  # Levels above the last victim's, from which an item is thought safe.
_LONG, _MANY = 250_000, 4096  # Requests, and items held.
_LOOKAHEAD = 8
_ABSENT, _UNFILED = -1, -2  # In place of a level.
_UNITS_A_GAP = 2**30  # Under the paper's model, ages are whole numbers of these.
_SCALE_EDGES = np.unique(np.rint(2 ** np.arange(0, 50, 1 / 6))).astype(np.int64)
_NODE = np.dtype(
    LINKS + [(name, "i4") for name in ("since", "outlook", "level", "due", "parent", "children")]
)
_GAUGE = np.dtype([(name, "i8") for name in ("now", "woken", "bar", "filed")])


class Ageing(NamedTuple):
    """The level of each item at each age."""

    items: Items
    outlook: Items
    """The row of `levels` that holds after each request. Empty if there is only one."""
    edges: Integers
    levels: Levels
    shift: Levels
    clock: Floats
    """The time of each request. Empty if ages count requests."""
    pace: Floats
    """With a clock, the units of age that pass in a second, for each item."""
    writes_are_requests: bool
    is_lazy: bool
    """Whether items are refiled only when they have to be."""
    writes_renew: bool = False
    """Whether any other write makes its item as young as a request would."""


@dataclass(frozen=True)
class OnDemand(SteppedPolicy):
    takes_versions = False

    ageing: Ageing

    @classmethod
    def under_markov(cls, run: Run, prospects: Prospects, worth: Worth) -> "OnDemand":
        items, _, outlook, edges, levels, shift = prospects.waits(worth, Weights.of(run).shift)
        is_lazy = len(items) >= _LONG
        if levels.shape[1] < len(edges):  # The worth is one for all the bins, so ties are common.
            held = run.capacity / (run.sizes.mean() if len(run.sizes) else 1)
            if is_lazy := is_lazy and held >= _MANY:
                edges = frozen(edges[[0, -1]], np.int64)
            else:
                levels = frozen(np.repeat(levels, [len(edges) - 1, 1], axis=1), np.int16)
        none, is_whole = frozen([], np.float64), run.trace.changes is None
        return cls(Ageing(items, outlook, edges, levels, shift, none, none, is_whole, is_lazy))

    @classmethod
    def under_scale(cls, run: Run, family: Family, rate: Floats) -> "OnDemand":
        trace, ages = run.trace, (_SCALE_EDGES - 1) / _UNITS_A_GAP
        alive = np.exp(family.log_survival(ages))
        hits = (-np.diff(alive)).clip(0).astype(np.float32)
        time = (np.diff(ages) * (alive[1:] + alive[:-1]) / 2 + 1e-30).astype(np.float32)
        levels = frozen(as_levels(best_horizon(hits[None], time[None])), np.int16)
        return cls(
            Ageing(
                trace.item,
                frozen([], np.int32),
                frozen(_SCALE_EDGES, np.int64),
                levels,
                Weights.of(run, rate).shift,
                trace.spread_time,
                frozen(rate * _UNITS_A_GAP, np.float64),
                trace.changes is None,
                trace.requests >= _LONG,
            )
        )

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
        gauge = np.zeros(1, _GAUGE)
        return _Files(ageing, nodes, wheel, gauge, space.items, top, slots, *make_bit_tree(top + 1))


def better(run: Run, *outcomes: Outcome) -> Outcome:
    """The one with the most scored hits."""
    return max(outcomes, key=lambda outcome: np.count_nonzero(outcome.hits[run.first_scored :]))


def _for_all(column: Records, items: int) -> Records:
    """Keys that are written but never requested take the least of the items' values."""
    if len(column) in (0, items):
        return column
    return frozen(np.append(column, np.full(items - len(column), column.min())), column.dtype)


@steps
class _Files(NamedTuple):
    """Lists of the items: one for each level, and one for each slot of a wheel of due times."""

    ageing: Ageing
    nodes: Records
    wheel: Records
    gauge: Records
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
        self.gauge[0]["now"] = max(self.gauge[0]["now"], request)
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
            _file(self, access.item, self.gauge[0]["bar"])

    def evict(self, access: Access) -> int:
        gauge = self.gauge[0]
        _wake(self)
        own = self.top if self.nodes[access.item]["children"] else _level_now(self, access.item)[0]
        while gauge["filed"]:
            level = self.top - highest(self.words, self.tree)
            if level > own:
                break
            victim = oldest_in(self.nodes, self.items + level)
            if _level_now(self, victim)[0] == level:
                _drop(self, victim)
                gauge["bar"] = max(level, gauge["bar"] - 1)
                return victim
            _file(self, victim, self.top if self.ageing.is_lazy else max(gauge["bar"], level))
        return access.item

    def on_insert(self, access: Access) -> None:
        _file(self, access.item, self.gauge[0]["bar"])
        parent = int(self.nodes[access.item]["parent"])
        if parent != NO_PARENT:
            self.nodes[parent]["children"] += 1
            if self.nodes[parent]["level"] >= 0:
                _unfile(self, as_index(parent))

    def on_remove(self, item: int, now: int) -> None:
        _drop(self, item)


@inline
def _drop(files: _Files, item: int) -> None:
    nodes, parent = files.nodes, int(files.nodes[item]["parent"])
    if nodes[item]["level"] >= 0:
        _unfile(files, item)
    nodes[item]["level"] = _ABSENT
    if parent != NO_PARENT:
        nodes[parent]["children"] -= 1
        if nodes[parent]["children"] == 0 and nodes[parent]["level"] == _UNFILED:
            # Under the lowest level, the next eviction will look at it.
            _link_both(files, as_index(parent), 0, len(files.ageing.items))


@inline
def _wake(files: _Files) -> None:
    """File afresh the items whose time has come."""
    nodes, wheel, gauge = files.nodes, files.wheel, files.gauge[0]
    while gauge["woken"] < gauge["now"]:
        gauge["woken"] += 1
        upcoming = oldest_in(wheel, _slot(files, gauge["woken"] + _LOOKAHEAD))
        prefetch_row(nodes, upcoming)
        prefetch_row(wheel, upcoming)
        end = _slot(files, gauge["woken"])
        item = oldest_in(wheel, end)
        while item != end:
            following = as_index(wheel[item]["newer"])
            prefetch_row(nodes, following)
            if nodes[item]["due"] == gauge["woken"]:
                _file(files, item, gauge["bar"])
            item = following


@inline
def _slot(files: _Files, request: int) -> int:
    return as_index(files.items + (request & files.slots - 1))


@inline
def _level_now(files: _Files, item: int) -> tuple[int, int]:
    """The level of `item`, and the bin of its age."""
    ageing, node = files.ageing, files.nodes[item]
    reached = bin_of(ageing.edges, _age(ageing, item, node["since"], files.gauge[0]["now"]))
    return as_index(ageing.levels[node["outlook"], reached]) + shift_of(ageing.shift, item), reached


@inline
def _is_filed_safely(files: _Files, item: int) -> bool:
    """Whether it is far from eviction, and stays above the level of its file until it is due."""
    ageing, node = files.ageing, files.nodes[item]
    if node["level"] <= files.gauge[0]["bar"] + _LAZY_MARGIN // 2:
        return False
    last = min(node["due"], len(ageing.items)) - 1
    levels, least = ageing.levels[node["outlook"]], np.int16(2**15 - 1)
    for reached in range(bin_of(ageing.edges, _age(ageing, item, node["since"], last)) + 1):
        least = min(least, levels[reached])
    return bool(
        node["due"] > files.gauge[0]["now"]
        and least + shift_of(ageing.shift, item) >= node["level"]
    )


@inline
def _file(files: _Files, item: int, bar: int) -> None:
    ageing, node = files.ageing, files.nodes[item]
    if node["level"] >= 0:
        _unfile(files, item)
    if node["children"]:
        node["level"] = _UNFILED
        return
    levels, shift = ageing.levels[node["outlook"]], shift_of(ageing.shift, item)
    least, reached = _level_now(files, item)
    floor = min(least, bar + _LAZY_MARGIN + 1) if ageing.is_lazy else bar + _MARGIN + 1
    while reached + 1 < len(levels) and min(least, levels[reached + 1] + shift) >= floor:
        reached += 1
        least = min(least, as_index(levels[reached]) + shift)
    due = len(ageing.items)
    if reached + 1 < len(levels):
        now = files.gauge[0]["now"]
        due = min(_when(ageing, item, node["since"], now, ageing.edges[reached + 1]), due)
    _link_both(files, item, least, due)


@inline
def _link_both(files: _Files, item: int, least: int, due: int) -> None:
    files.nodes[item]["level"], files.nodes[item]["due"] = least, due
    link_before(files.nodes, as_index(files.items + least), item)
    if due < len(files.ageing.items):
        link_before(files.wheel, _slot(files, due), item)
    else:  # A list of its own, which nothing visits.
        files.wheel[item]["older"] = files.wheel[item]["newer"] = item
    add(files.words, files.tree, files.top - least)
    files.gauge[0]["filed"] += 1


@inline
def _unfile(files: _Files, item: int) -> None:
    nodes, level = files.nodes, as_index(files.nodes[item]["level"])
    unlink(nodes, item)
    unlink(files.wheel, item)
    if oldest_in(nodes, as_index(files.items + level)) == files.items + level:
        discard(files.words, files.tree, files.top - level)
    nodes[item]["level"] = _UNFILED
    files.gauge[0]["filed"] -= 1


@inline
def _age(ageing: Ageing, item: int, then: int, now: int) -> int:
    """The age at the next request, which is the first that holding the item could serve."""
    if len(ageing.clock) == 0:
        return now + 1 - then
    return 1 + int(min((ageing.clock[now] - ageing.clock[then]) * ageing.pace[item], 2.0**62))


@inline
def _when(ageing: Ageing, item: int, then: int, now: int, age: int) -> int:
    """The first request after `now` at which the item has reached `age`."""
    if len(ageing.clock) == 0:
        return then + age - 1
    low, high = now + 1, len(ageing.clock)
    while low < high:
        middle = (low + high) >> 1
        if _age(ageing, item, then, middle) < age:
            low = middle + 1
        else:
            high = middle
    return low
