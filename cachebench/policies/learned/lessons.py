"""A ring of recent requests and what followed each, from which the network learns.

A lesson holds no key. It is drawn whether or not its gap has ended, for to learn only from gaps
that have would favour the short ones.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.features import FEATURES
from cachebench.policies.learned.network import Network, learn
from cachebench.policies.structures.chance import make_dice, roll
from cachebench.support.arrays import Integers, Record, Records
from cachebench.support.compiled import inline, prefetch_row

_KEPT = 2**15
_SPAN = 32  # The ring reaches back at least this many requests for each resident.
_FIRST_PACE, _LAST_PACE = 6.0, 0.1  # Lessons drawn for each request.
_YOUTH = 20_000  # The requests after which the pace has halved.

_OPEN = -1
_LESSON = np.dtype(
    [("features", "f4", FEATURES), ("start", "i8"), ("age", "f4"), ("returned", "i4")]
)
_STATE = np.dtype([("written", "i8"), ("owed", "f8"), ("next", "i8")])


class Lessons(NamedTuple):
    ring: Records
    state: Records
    dice: Integers


def make_lessons(seed: int) -> Lessons:
    return Lessons(np.zeros(_KEPT, _LESSON), np.zeros(1, _STATE), make_dice(seed))


@inline
def open_lesson(lessons: Lessons, profile: Record, residents: int) -> None:
    """Start to watch the gap after an item's request, unless the ring would turn too quickly."""
    if roll(lessons.dice, residents + 1) * _SPAN >= _KEPT:
        return
    state = lessons.state[0]
    profile["lesson"] = state["written"] % _KEPT
    state["written"] += 1
    lesson = lessons.ring[profile["lesson"]]
    lesson["start"], lesson["age"], lesson["returned"] = profile["last_request"], _OPEN, False
    for feature in range(FEATURES):
        lesson["features"][feature] = profile["features"][feature]


@inline
def close_lesson(lessons: Lessons, profile: Record, now: int, returned: bool) -> None:
    """Note that an item was requested again, or is being forgotten."""
    lesson = lessons.ring[profile["lesson"]]
    if lesson["start"] == profile["last_request"]:
        # A request takes up one unit of age, and counts as falling in its middle.
        lesson["age"], lesson["returned"] = now - lesson["start"] - 0.5 * returned, returned


@inline
def study(lessons: Lessons, network: Network, now: int) -> None:
    """Draw the lessons due after request `now`: many at first, and the recent more often."""
    state = lessons.state[0]
    state["owed"] += max(_LAST_PACE, _FIRST_PACE * _YOUTH / (_YOUTH + now))
    while state["owed"] >= 1:
        state["owed"] -= 1
        lesson = lessons.ring[state["next"]]
        back = int((roll(lessons.dice, _KEPT) / _KEPT) ** 4 * min(state["written"], _KEPT))
        state["next"] = (state["written"] - 1 - back) % _KEPT
        prefetch_row(lessons.ring, state["next"])
        prefetch_row(lessons.ring, state["next"] + 1)
        age = now - lesson["start"] if lesson["age"] == _OPEN else lesson["age"]
        learn(network, lesson["features"], age, lesson["returned"] != 0)
