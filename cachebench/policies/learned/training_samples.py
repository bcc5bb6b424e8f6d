"""A sample of past requests and what followed each, from which the network learns.

A sample is drawn whether or not its gap has ended, for to learn only from gaps that have would
favour the short ones. Samples pass through a few rings, each of which takes a share of those that
leave the one before. So most are recent, and yet some are as old as any item that is remembered.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.features import INPUTS
from cachebench.policies.learned.network import Network, learn
from cachebench.simulator.buffers import as_index
from cachebench.simulator.structures.chance import make_dice, roll
from cachebench.support.arrays import Integers, Record, Records
from cachebench.support.compiled import inline, prefetch_row

_RINGS, _RING = 4, 2**13
_THINNING = 4  # One in this many goes on to the next ring.
_SPAN = 8  # The first ring reaches back at least this many requests for each resident.
_FIRST_PACE, _LAST_PACE = 6.0, 0.07  # Samples drawn for each request.
_YOUTH = 20_000  # The requests after which the pace has halved.
_STRIDE = 7919  # A prime, so that a sweep reaches every sample.
_SIDES = 2**30

_OPEN = -1
_SAMPLE = np.dtype(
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


class TrainingSamples(NamedTuple):
    rings: Records
    """The rings, one after another."""
    written: Integers
    """How many samples have entered each ring."""
    state: Records
    dice: Integers


def make_training_samples(seed: int) -> TrainingSamples:
    rings, written = np.zeros(_RINGS * _RING, _SAMPLE), np.zeros(_RINGS, np.int64)
    rings.fill(0)  # Takes the memory now, so that a long-lived cache does not creep up to it.
    return TrainingSamples(rings, written, np.zeros(1, _STATE), make_dice(seed))


@inline
def open_sample(
    training_samples: TrainingSamples, profiles: Records, item: int, weight: float, residents: int
) -> None:
    """Perhaps start to watch the gap after a request, which counts as `weight` of one."""
    state = training_samples.state[0]
    state["requests"] += weight
    state["owed"] += weight * max(_LAST_PACE, _FIRST_PACE * _YOUTH / (_YOUTH + state["requests"]))
    chance = _chance(training_samples)
    if chance < weight and chance * _SPAN * (residents + 1) < _RING:
        profile, place = profiles[item], _make_room(training_samples, profiles)
        profile["sample"], sample = place, training_samples.rings[place]
        sample["item"], sample["start"] = item, profile["last_request"]
        sample["age"], sample["followed_to"], sample["returned"] = _OPEN, 0, False
        for feature in range(INPUTS):
            sample["inputs"][feature] = profile["inputs"][feature]


@inline
def _make_room(training_samples: TrainingSamples, profiles: Records) -> int:
    """Move some rings' oldest samples on, and return the place that is then free in the first."""
    ring = 0
    while (
        ring < _RINGS - 1
        and training_samples.written[ring] >= _RING
        and _chance(training_samples) * _THINNING < 1
    ):
        ring += 1
    training_samples.state[0]["kept"] += training_samples.written[ring] < _RING
    free = -1
    for source in range(ring, -1, -1):
        place = source * _RING + training_samples.written[source] % _RING
        training_samples.written[source] += 1
        if free >= 0:
            training_samples.rings[free] = training_samples.rings[place]
            profile = profiles[training_samples.rings[place]["item"]]
            if profile["sample"] == place:
                profile["sample"] = free
        free = place
    return as_index(free)


@inline
def close_sample(
    training_samples: TrainingSamples, profile: Record, now: int, returned: bool
) -> None:
    """Note that an item was requested again, or is being forgotten."""
    sample = training_samples.rings[profile["sample"]]
    if sample["start"] == profile["last_request"]:
        # A request takes up one unit of age, and counts as falling in its middle.
        sample["age"], sample["returned"] = now - sample["start"] - 0.5 * returned, returned


@inline
def study(training_samples: TrainingSamples, network: Network, now: int) -> None:
    """Draw the samples that are due: many at first, and the recent more often."""
    state = training_samples.state[0]
    while state["owed"] >= 1 and state["kept"]:
        state["owed"] -= 1
        sample, chance = training_samples.rings[state["next"]], _chance(training_samples)
        state["next"] = _place_of(training_samples, int(chance * chance * chance * state["kept"]))
        prefetch_row(training_samples.rings, state["next"])
        prefetch_row(training_samples.rings, state["next"] + 1)
        learn(network, sample["inputs"], 0.0, _age_of(sample, now), sample["returned"] != 0)


@inline
def follow(training_samples: TrainingSamples, network: Network, latest: int, now: int) -> None:
    """Learn what has just happened at every age, which `study` is slow to notice at the high ones.

    The sample at `latest` and one other are brought up to date. Each stretch of a gap is learned
    once in this way, soon after it has passed.
    """
    swept = _place_of(training_samples, now * _STRIDE % max(training_samples.state[0]["kept"], 1))
    for place in (as_index(latest), swept):
        sample = training_samples.rings[place]
        since, age = float(sample["followed_to"]), _age_of(sample, now)
        if since < age:
            learn(network, sample["inputs"], since, age, sample["returned"] != 0)
            sample["followed_to"] = age


@inline
def _place_of(training_samples: TrainingSamples, newer: int) -> int:
    """Where the sample is that has this many newer ones."""
    ring = as_index(newer) // _RING
    return as_index(ring * _RING + (training_samples.written[ring] - 1 - newer) % _RING)


@inline
def _age_of(sample: Record, now: int) -> float:
    return float(now - sample["start"]) if sample["age"] == _OPEN else float(sample["age"])


@inline
def _chance(training_samples: TrainingSamples) -> float:
    return roll(training_samples.dice, _SIDES) / _SIDES
