"""The part that watches requests: it remembers items, forgets them, and forecasts their hazards."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.features import CONTEXT, PROFILE, describe, pass_on
from cachebench.policies.learned.lessons import (
    Lessons,
    close_lesson,
    make_lessons,
    open_lesson,
    study,
)
from cachebench.policies.learned.network import Network, make_network, predict
from cachebench.policies.loop import Space
from cachebench.policies.policy import UNIT_SIZES
from cachebench.policies.structures.queues import Queues, make_queues, pop, push, queue_of, remove
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, prefetch_row
from cachebench.support.compiled.lanes import Lanes

_ABSENT = 1


class Learner(NamedTuple):
    profiles: Records
    context: Records
    absent: Queues
    """The items that are remembered but not stored, in the order in which they left."""
    history: float
    lessons: Lessons
    network: Network


def make_learner(space: Space, history: float) -> Learner:
    return Learner(
        np.zeros(space.items, PROFILE),
        np.zeros(1, CONTEXT),
        make_queues(space, 1)._replace(sizes=UNIT_SIZES),
        float(history),
        make_lessons(space.seed),
        make_network(space.seed),
    )


@inline
def observe(learner: Learner, item: int, now: int, size: int, residents: int) -> None:
    profile, context = learner.profiles[item], learner.context[0]
    if profile["count"]:
        close_lesson(learner.lessons, profile, now, True)
    describe(profile, context, now, size, residents)
    pass_on(profile, context, item)
    open_lesson(learner.lessons, profile, residents)
    study(learner.lessons, learner.network, now)


@inline
def forecast(learner: Learner, item: int) -> Lanes:
    """The item's hazard in each bin of age, times the bin's width."""
    network = learner.network
    return predict(network.steady, network.hidden, learner.profiles[item]["features"])


@inline
def prefetch_profile(learner: Learner, item: int) -> None:
    """Start loading an item's profile, which ends where the next begins."""
    prefetch_row(learner.profiles, item)
    prefetch_row(learner.profiles, item + 1)


@inline
def is_remembered(learner: Learner, item: int) -> bool:
    return queue_of(learner.absent, item) == _ABSENT


@inline
def note_arrival(learner: Learner, item: int) -> None:
    if is_remembered(learner, item):
        remove(learner.absent, item)


@inline
def note_departure(learner: Learner, item: int) -> None:
    push(learner.absent, _ABSENT, item)


@inline
def remembers_too_many(learner: Learner, residents: int) -> bool:
    return bool(learner.absent.filled[_ABSENT] > learner.history * residents)


@inline
def forget_one(learner: Learner, now: int) -> int:
    """Forget the item that has been absent for longest, and return it."""
    item = pop(learner.absent, _ABSENT)
    profile = learner.profiles[item]
    close_lesson(learner.lessons, profile, now, False)
    profile["count"] = profile["mean_gap"] = 0
    return item
