"""The part that watches requests: it remembers items, forgets them, and forecasts their hazards."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.ages import in_units
from cachebench.policies.learned.features import NEIGHBOURS, PROFILE, describe
from cachebench.policies.learned.network import Network, predict
from cachebench.policies.learned.training_samples import (
    TrainingSamples,
    close_sample,
    make_training_samples,
)
from cachebench.simulator.loop import Space
from cachebench.simulator.policy import UNIT_SIZES
from cachebench.simulator.structures.queues import Queues, make_queues, pop, push, queue_of, remove
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline, prefetch_row
from cachebench.support.compiled.lanes import Lanes, load, where_above

_ABSENT = 1
_FLOATS_A_LINE = 16
_HOPEFUL = 10_000  # The requests after which hope has halved.


class Learner(NamedTuple):
    profiles: Records
    neighbours: Records
    absent: Queues
    """The items that are remembered but not stored, in the order in which they left."""
    history: float
    hope: float
    """The least mass at ages that nothing has lived through yet, where a loop may still close."""
    clock: Integers
    """The number of the latest request, from 1."""
    training_samples: TrainingSamples
    network: Network


def make_learner(space: Space, history: float, hope: float, network: Network) -> Learner:
    return Learner(
        np.zeros(space.items, PROFILE),
        np.zeros(1, NEIGHBOURS),
        make_queues(space, 1)._replace(sizes=UNIT_SIZES),
        float(history),
        hope,
        np.zeros(1, np.int64),
        make_training_samples(space.seed),
        network,
    )


@inline
def note_request(learner: Learner, item: int, size: int, residents: int) -> None:
    """Close the item's last gap, and bring its own features up to date."""
    learner.clock[0] += 1
    profile, now = learner.profiles[item], learner.clock[0]
    if profile["count"]:
        close_sample(learner.training_samples, profile, now, True)
    describe(profile, learner.network.bins, now, size, residents)


@inline
def forecast(learner: Learner, item: int) -> Lanes:
    """The item's hazard in each bin of age, times the bin's width."""
    network, inputs = learner.network, learner.profiles[item]["inputs"]
    mass = predict(network.steady, network.prior, network.hidden, inputs)
    now = float(learner.clock[0])
    hope = learner.hope * _HOPEFUL / (_HOPEFUL + now)
    least = where_above(load(network.bins.edges, 1), in_units(network.bins, now), hope, 0.0)
    return where_above(mass, least, mass, least)


@inline
def prefetch_profile(learner: Learner, item: int) -> None:
    """Start loading an item's profile, which ends where the next begins."""
    prefetch_row(learner.profiles, item)
    prefetch_row(learner.profiles[item]["inputs"], _FLOATS_A_LINE)
    prefetch_row(learner.profiles, item + 1)


@inline
def is_remembered(learner: Learner, item: int) -> bool:
    return queue_of(learner.absent, item) == _ABSENT


@inline
def note_arrival(learner: Learner, item: int) -> None:
    if is_remembered(learner, item):
        remove(learner.absent, item)


@inline
def note_absence(learner: Learner, item: int) -> None:
    """Make `item` the last to be forgotten."""
    note_arrival(learner, item)
    push(learner.absent, _ABSENT, item)


@inline
def forget(learner: Learner, residents: int) -> None:
    """Forget the items that have been absent for longest, until the history holds the rest."""
    while learner.absent.filled[_ABSENT] > learner.history * residents:
        profile = learner.profiles[pop(learner.absent, _ABSENT)]
        close_sample(learner.training_samples, profile, learner.clock[0], False)
        profile["count"] = 0
