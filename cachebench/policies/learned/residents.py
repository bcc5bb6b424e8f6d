"""The stored items, each with what it is worth at every age, and the search for the least worth."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.ages import Bins, position
from cachebench.policies.learned.learner import (
    Learner,
    forecast,
    note_absence,
    note_arrival,
    prefetch_profile,
)
from cachebench.policies.learned.rows import blank_rows
from cachebench.policies.learned.yields import best_yield, hazard_of, make_stays
from cachebench.simulator.buffers import as_index, cost_of, size_of
from cachebench.simulator.loop import Space
from cachebench.support.arrays import Floats, Integers, Items, Records
from cachebench.support.compiled import inline, prefetch_row
from cachebench.support.compiled.lanes import WIDTH, Singles, filled, load, store

_CANDIDATES, _LOOKAHEAD = 32, 16
# After a hit, the old curve is good enough while it stays this many times above the least worth.
_SAFE = 2.0
_REQUESTED = 0
_SHELTERED = -1

_SLOT = np.dtype([("item", "i8"), ("last_request", "i8"), ("stale_at", "i8")])
_STATE = np.dtype(
    [
        ("held", "i8"),
        ("held_when_full", "i8"),
        ("exposed", "i8"),
        ("hand", "i8"),
        ("runner_up", "i8"),
        ("runner_up_worth", "f8"),
    ]
)


class Appraisal(NamedTuple):
    """How a forecast becomes a worth."""

    looks_ahead: bool
    """Whether an item's worth is its best yield, and not just its hazard."""
    newcomer_share: float
    """The part of its worth that a newcomer is credited with."""
    shelf_life: float
    """The part of an item's age, plus the number of residents, for which its curve is trusted."""


class Residents(NamedTuple):
    slots: Records
    """The items that are exposed to eviction, with no holes among them."""
    curves: Singles
    """A row for each slot: the cost saved for each unit of time and of room, by bin of age."""
    places: Items
    """Each item's slot plus 1; 0 if it is not held; or `_SHELTERED` if it is held but has none."""
    state: Records
    sizes: Integers
    costs: Floats
    appraisal: Appraisal
    stays: Singles


def make_residents(space: Space, appraisal: Appraisal) -> Residents:
    slots, curves = np.zeros(space.most_held + 1, _SLOT), blank_rows(space.most_held + 1)
    places, state = np.zeros(space.items, np.int32), np.zeros(1, _STATE)
    return Residents(
        slots, curves, places, state, space.sizes, space.costs, appraisal, make_stays()
    )


@inline
def holds(residents: Residents, item: int) -> bool:
    return bool(residents.places[item])


@inline
def residents_of(residents: Residents) -> int:
    """The scale of the cache, in items. A wave of expiries or deletes does not shrink it."""
    return as_index(max(residents.state[0]["held"], residents.state[0]["held_when_full"]))


@inline
def touch(residents: Residents, learner: Learner, item: int) -> None:
    """Note the request just made for `item`. Its curve waits until a search needs it."""
    if residents.places[item] > 0:
        slot = residents.slots[as_index(residents.places[item] - 1)]
        slot["last_request"], slot["stale_at"] = learner.clock[0], _REQUESTED
    elif not holds(residents, item):
        note_absence(learner, item)


@inline
def stage(residents: Residents, learner: Learner, item: int) -> int:
    """Write `item` into the first spare slot, and return that."""
    place = as_index(residents.state[0]["exposed"])
    slot = residents.slots[place]
    slot["item"], slot["stale_at"] = item, _REQUESTED
    slot["last_request"] = learner.profiles[item]["last_request"]
    store(residents.curves, place * WIDTH, filled(0.0))
    return place


@inline
def expose(residents: Residents, learner: Learner, staged: int) -> None:
    """Hold the item just staged, room or no room, where a search can find it."""
    state = residents.state[0]
    state["held"] += not holds(residents, staged)
    state["exposed"] += 1
    residents.places[staged] = state["exposed"]
    note_arrival(learner, staged)


@inline
def shelter(residents: Residents, item: int) -> None:
    """Keep a held item from every search. Its curve is left in the first spare slot."""
    if residents.places[item] > 0:
        state, place = residents.state[0], as_index(residents.places[item] - 1)
        state["exposed"] -= 1
        last = as_index(state["exposed"])
        residents.slots[place] = residents.slots[last]
        curve = load(residents.curves, place * WIDTH)
        store(residents.curves, place * WIDTH, load(residents.curves, last * WIDTH))
        store(residents.curves, last * WIDTH, curve)
        residents.places[residents.slots[place]["item"]] = place + 1
        residents.places[item] = _SHELTERED
        if state["runner_up"] == last:
            state["runner_up"] = place


@inline
def drop(residents: Residents, learner: Learner, item: int) -> None:
    shelter(residents, item)
    residents.places[item] = 0
    residents.state[0]["held"] -= 1
    note_absence(learner, item)


@inline
def least_worth(residents: Residents, learner: Learner, newcomer: int) -> int:
    """The item to evict, among `newcomer` and the next few under the hand.

    The runner-up of one search joins the next, which is as good as a much longer search.
    """
    state, bins, now = residents.state[0], learner.network.bins, learner.clock[0]
    count, hand = as_index(state["exposed"]), as_index(state["hand"])
    state["held_when_full"] = state["held"] - 1
    if count == 0:
        return newcomer
    place = victim = second = as_index(max(residents.places[newcomer] - 1, 0))
    share = residents.appraisal.newcomer_share if residents.places[newcomer] > 0 else 1.0
    least = next_least = np.inf
    for step in range(min(count, _CANDIDATES) + 2):
        slot = residents.slots[place]
        worth = share * worth_at(residents, bins, place, now)
        is_safe = slot["stale_at"] == _REQUESTED and worth > _SAFE * least
        if now >= slot["stale_at"] and not is_safe:
            appraise(residents, learner, place)
            worth = share * worth_at(residents, bins, place, now)
        if worth < least:
            next_least, second, least, victim = least, victim, worth, place
        elif worth < next_least and place != victim:
            next_least, second = worth, place
        if step == 0:
            place, share = as_index(min(state["runner_up"], count - 1)), 1.0
        else:
            place = hand = as_index(hand + 1 if hand + 1 < count else 0)
            _look_ahead(residents, learner, min(hand + _LOOKAHEAD, count - 1), now)
    state["runner_up"], state["runner_up_worth"] = second, next_least
    state["hand"] = (hand or count) - 1
    prefetch_row(residents.places, residents.slots[second]["item"])  # It may be the next victim.
    prefetch_row(learner.absent.nodes, residents.slots[second]["item"])
    return as_index(residents.slots[victim]["item"])


@inline
def worth_at(residents: Residents, bins: Bins, place: int, now: int) -> float:
    """A slot's curve at its item's age, by a straight line between the middles of the bins."""
    middles = max(position(bins, float(now - residents.slots[place]["last_request"])) - 0.5, 0.0)
    before = as_index(int(middles))
    left, right = (
        residents.curves[place * WIDTH + before],
        residents.curves[place * WIDTH + before + 1],
    )
    worth: float = left + (middles - before) * (right - left)
    return worth


@inline
def appraise(residents: Residents, learner: Learner, place: int) -> None:
    """Work out a slot's curve. The network moves on, so it lasts only part of the age."""
    slot, bins, now = residents.slots[place], learner.network.bins, learner.clock[0]
    item, age = as_index(slot["item"]), now - slot["last_request"]
    mass = forecast(learner, item)
    if residents.appraisal.looks_ahead:
        curve = best_yield(mass, bins, max(int(position(bins, float(age))) - 1, 0), residents.stays)
    else:
        curve = hazard_of(mass, bins)
    scale = cost_of(residents.costs, item) / size_of(residents.sizes, item)
    store(residents.curves, place * WIDTH, curve * scale)
    slot["stale_at"] = (
        now + 1 + int((age + residents.state[0]["held"]) * residents.appraisal.shelf_life)
    )


@inline
def _look_ahead(residents: Residents, learner: Learner, place: int, now: int) -> None:
    """Start loading what the search will need when its hand reaches `place`."""
    prefetch_row(residents.curves, place * WIDTH)
    prefetch_row(residents.curves, place * WIDTH + WIDTH // 2)
    slot = residents.slots[as_index(place)]
    if now >= slot["stale_at"]:
        prefetch_profile(learner, slot["item"])
