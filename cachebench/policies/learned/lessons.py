"""A sample of past requests and what followed each, from which the network learns.

A lesson is drawn whether or not its gap has ended, for to learn only from gaps that have would
favour the short ones. Lessons pass through a few rings, each of which takes a share of those that
leave the one before. So most are recent, and yet some are as old as any item that is remembered.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.features import INPUTS
from cachebench.policies.learned.network import Network, learn
from cachebench.policies.structures.chance import make_dice, roll
from cachebench.policies.tape import as_index
from cachebench.support.arrays import Integers, Record, Records
from cachebench.support.compiled import inline, prefetch_row

_RINGS, _RING = 4, 2**13
_THINNING = 4  # One in this many goes on to the next ring.
_SPAN = 8  # The first ring reaches back at least this many requests for each resident.
_FIRST_PACE, _LAST_PACE = 6.0, 0.07  # Lessons drawn for each request.
_YOUTH = 20_000  # The requests after which the pace has halved.
_STRIDE = 7919  # A prime, so that a sweep reaches every lesson.
_SIDES = 2**30

_OPEN = -1
_LESSON = np.dtype(
    [
        ("inputs", "f4", INPUTS),
        ("start", "i8"),
        ("age", "f4"),
        ("followed_to", "f4"),
        ("item", "i4"),
        ("returned", "i4"),
    ]
)
_STATE = np.dtype([("kept", "i8"), ("requests", "f8"), ("owed", "f8"), ("next", "i8")])


class Lessons(NamedTuple):
    rings: Records
    """The rings, one after another."""
    written: Integers
    """How many lessons have entered each ring."""
    state: Records
    dice: Integers


def make_lessons(seed: int) -> Lessons:
    rings, written = np.zeros(_RINGS * _RING, _LESSON), np.zeros(_RINGS, np.int64)
    rings.fill(0)  # Takes the memory now, so that a long-lived cache does not creep up to it.
    return Lessons(rings, written, np.zeros(1, _STATE), make_dice(seed))


@inline
def open_lesson(
    lessons: Lessons, profiles: Records, item: int, weight: float, residents: int
) -> None:
    """Perhaps start to watch the gap after a request, which counts as `weight` of one."""
    state = lessons.state[0]
    state["requests"] += weight
    state["owed"] += weight * max(_LAST_PACE, _FIRST_PACE * _YOUTH / (_YOUTH + state["requests"]))
    chance = _chance(lessons)
    if chance < weight and chance * _SPAN * (residents + 1) < _RING:
        profile, place = profiles[item], _make_room(lessons, profiles)
        profile["lesson"], lesson = place, lessons.rings[place]
        lesson["item"], lesson["start"] = item, profile["last_request"]
        lesson["age"], lesson["followed_to"], lesson["returned"] = _OPEN, 0, False
        for feature in range(INPUTS):
            lesson["inputs"][feature] = profile["inputs"][feature]


@inline
def _make_room(lessons: Lessons, profiles: Records) -> int:
    """Move some rings' oldest lessons on, and return the place that is then free in the first."""
    ring = 0
    while ring < _RINGS - 1 and lessons.written[ring] >= _RING and _chance(lessons) * _THINNING < 1:
        ring += 1
    lessons.state[0]["kept"] += lessons.written[ring] < _RING
    free = -1
    for source in range(ring, -1, -1):
        place = source * _RING + lessons.written[source] % _RING
        lessons.written[source] += 1
        if free >= 0:
            lessons.rings[free] = lessons.rings[place]
            profile = profiles[lessons.rings[place]["item"]]
            if profile["lesson"] == place:
                profile["lesson"] = free
        free = place
    return as_index(free)


@inline
def close_lesson(lessons: Lessons, profile: Record, now: int, returned: bool) -> None:
    """Note that an item was requested again, or is being forgotten."""
    lesson = lessons.rings[profile["lesson"]]
    if lesson["start"] == profile["last_request"]:
        # A request takes up one unit of age, and counts as falling in its middle.
        lesson["age"], lesson["returned"] = now - lesson["start"] - 0.5 * returned, returned


@inline
def study(lessons: Lessons, network: Network, now: int) -> None:
    """Draw the lessons that are due: many at first, and the recent more often."""
    state = lessons.state[0]
    while state["owed"] >= 1 and state["kept"]:
        state["owed"] -= 1
        lesson, chance = lessons.rings[state["next"]], _chance(lessons)
        state["next"] = _place_of(lessons, int(chance * chance * chance * state["kept"]))
        prefetch_row(lessons.rings, state["next"])
        prefetch_row(lessons.rings, state["next"] + 1)
        learn(network, lesson["inputs"], 0.0, _age_of(lesson, now), lesson["returned"] != 0)


@inline
def follow(lessons: Lessons, network: Network, latest: int, now: int) -> None:
    """Learn what has just happened at every age, which `study` is slow to notice at the high ones.

    The lesson at `latest` and one other are brought up to date. Each stretch of a gap is learned
    once in this way, soon after it has passed.
    """
    swept = _place_of(lessons, now * _STRIDE % max(lessons.state[0]["kept"], 1))
    for place in (as_index(latest), swept):
        lesson = lessons.rings[place]
        since, age = float(lesson["followed_to"]), _age_of(lesson, now)
        if since < age:
            learn(network, lesson["inputs"], since, age, lesson["returned"] != 0)
            lesson["followed_to"] = age


@inline
def _place_of(lessons: Lessons, newer: int) -> int:
    """Where the lesson is that has this many newer ones."""
    ring = as_index(newer) // _RING
    return as_index(ring * _RING + (lessons.written[ring] - 1 - newer) % _RING)


@inline
def _age_of(lesson: Record, now: int) -> float:
    return float(now - lesson["start"]) if lesson["age"] == _OPEN else float(lesson["age"])


@inline
def _chance(lessons: Lessons) -> float:
    return roll(lessons.dice, _SIDES) / _SIDES
