"""The stored items, each with what it is worth at every age, and the search for the least worth."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.ages import position
from cachebench.policies.learned.learner import (
    Learner,
    forecast,
    note_arrival,
    note_departure,
    prefetch_profile,
)
from cachebench.policies.learned.rows import blank_rows
from cachebench.policies.learned.yields import best_yield, hazard_of, make_stays
from cachebench.policies.loop import Space
from cachebench.policies.tape import as_index, size_of
from cachebench.support.arrays import Integers, Items, Records
from cachebench.support.compiled import inline, prefetch_row
from cachebench.support.compiled.lanes import WIDTH, Singles, filled, load, store

_CANDIDATES, _LOOKAHEAD = 32, 8
# Estimates are noisy and an eviction cannot be undone, so a newcomer must win by a margin.
_NEWCOMER_DISCOUNT = 0.55
# After a hit, the old curve is good enough while it stays this many times above the least worth.
_SAFE = 3.0
_REQUESTED = 0

_SLOT = np.dtype([("item", "i8"), ("last_request", "i8"), ("stale_at", "i8")])
_STATE = np.dtype(
    [("count", "i8"), ("used", "i8"), ("hand", "i8"), ("runner_up", "i8"), ("evicted_worth", "f8")]
)


class Shelf(NamedTuple):
    slots: Records
    """The stored items, with no holes among them."""
    curves: Singles
    """A row for each slot: the hits to expect for each request and unit of room, by bin of age."""
    places: Items
    """Each item's slot plus 1, or 0."""
    state: Records
    sizes: Integers
    looks_ahead: bool
    """Whether an item's worth is its best yield, and not just its hazard."""
    stays: Singles


def make_shelf(space: Space, looks_ahead: bool) -> Shelf:
    slots = space.most_held + 1
    places = np.zeros(space.items, np.int32)
    state = np.zeros(1, _STATE)
    curves = blank_rows(slots)
    return Shelf(
        np.zeros(slots, _SLOT), curves, places, state, space.sizes, looks_ahead, make_stays()
    )


@inline
def holds(shelf: Shelf, item: int) -> bool:
    return bool(shelf.places[item])


@inline
def touch(shelf: Shelf, item: int, last_request: int) -> None:
    """Note a stored item's latest request. Its curve waits until a search needs it."""
    slot = shelf.slots[as_index(shelf.places[item] - 1)]
    slot["last_request"], slot["stale_at"] = last_request, _REQUESTED


@inline
def admit(shelf: Shelf, learner: Learner, item: int) -> None:
    """Store `item`, whether or not there is room: `evict` then decides who goes."""
    state = shelf.state[0]
    shelf.slots[state["count"]]["item"] = item
    store(shelf.curves, state["count"] * WIDTH, filled(0.0))
    state["count"] += 1
    state["used"] += size_of(shelf.sizes, item)
    shelf.places[item] = state["count"]
    touch(shelf, item, learner.profiles[item]["last_request"])
    note_arrival(learner, item)


@inline
def evict(shelf: Shelf, learner: Learner, newcomer: int, now: int) -> int:
    """Drop the least worth among `newcomer` and the next few under the hand, and return it.

    The runner-up of one search joins the next, which is as good as a much longer search.
    """
    state = shelf.state[0]
    count, hand = state["count"], state["hand"]
    place = victim = second = as_index(shelf.places[newcomer] - 1)
    least, next_least, discount = np.inf, np.inf, _NEWCOMER_DISCOUNT
    for step in range(min(count, _CANDIDATES) + 2):
        slot = shelf.slots[place]
        worth = discount * worth_at(shelf.curves, place, now - slot["last_request"])
        is_safe = slot["stale_at"] == _REQUESTED and worth > _SAFE * least
        if now >= slot["stale_at"] and not is_safe:
            _appraise(shelf, learner, place, now)
            worth = discount * worth_at(shelf.curves, place, now - slot["last_request"])
        if worth < least:
            next_least, second, least, victim = least, victim, worth, place
        elif worth < next_least and place != victim:
            next_least, second = worth, place
        if step == 0:
            place, discount = as_index(min(state["runner_up"], count - 1)), 1.0
        else:
            place = hand = as_index(hand + 1 if hand + 1 < count else 0)
            _look_ahead(shelf, learner, min(hand + _LOOKAHEAD, count - 1), now)
    # The last slot is about to move into the victim's.
    state["runner_up"] = victim if second == count - 1 else second
    state["hand"], state["evicted_worth"] = hand - 1, least
    item = as_index(shelf.slots[victim]["item"])
    drop(shelf, learner, item)
    return item


@inline
def drop(shelf: Shelf, learner: Learner, item: int) -> None:
    _vacate(shelf, as_index(shelf.places[item] - 1))
    note_departure(learner, item)


@inline
def worth_at(curves: Singles, row: int, age: int) -> float:
    """A curve's value at `age`, by a straight line between the middles of the bins."""
    place = max(position(age) - 0.5, 0.0)
    before = as_index(int(place))
    left, right = curves[row * WIDTH + before], curves[row * WIDTH + before + 1]
    worth: float = left + (place - before) * (right - left)
    return worth


@inline
def _look_ahead(shelf: Shelf, learner: Learner, place: int, now: int) -> None:
    """Start loading what the search will need when its hand reaches `place`."""
    prefetch_row(shelf.curves, place * WIDTH)
    prefetch_row(shelf.curves, place * WIDTH + WIDTH // 2)
    slot = shelf.slots[as_index(place)]
    if now >= slot["stale_at"]:
        prefetch_profile(learner, slot["item"])


@inline
def _appraise(shelf: Shelf, learner: Learner, place: int, now: int) -> None:
    """Work out a slot's curve. The network moves on, so it lasts only part of the age."""
    slot = shelf.slots[place]
    mass, first = forecast(learner, slot["item"]), int(position(now - slot["last_request"]))
    if shelf.looks_ahead:
        curve = best_yield(mass, max(first - 1, 0), shelf.stays)
    else:
        curve = hazard_of(mass)
    store(shelf.curves, place * WIDTH, curve * (1 / size_of(shelf.sizes, slot["item"])))
    slot["stale_at"] = now + (now - slot["last_request"] + shelf.state[0]["count"]) // 2


@inline
def _vacate(shelf: Shelf, place: int) -> None:
    state, item = shelf.state[0], shelf.slots[place]["item"]
    state["count"] -= 1
    state["used"] -= size_of(shelf.sizes, item)
    slot, last = shelf.slots[place], shelf.slots[state["count"]]
    slot["item"], slot["last_request"] = last["item"], last["last_request"]
    slot["stale_at"] = last["stale_at"]
    store(shelf.curves, place * WIDTH, load(shelf.curves, state["count"] * WIDTH))
    shelf.places[slot["item"]] = place + 1
    shelf.places[item] = 0
