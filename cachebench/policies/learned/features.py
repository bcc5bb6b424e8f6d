"""What is known of an item at each of its requests: the numbers that the network reads.

Gaps and counts enter as logarithms, scaled to lie within a few units of zero.
"""

import numpy as np

from cachebench.policies.learned.ages import Bins, octaves, position
from cachebench.support.arrays import Record
from cachebench.support.compiled import inline

FEATURES = 20
(
    CONSTANT,
    SIZE,
    IS_NEW,
    RARITY,
    LAST_GAP,
    GAP_BEFORE,
    MEAN_GAP,
    USUAL_GAP,
    GAP_SPREAD,
    COUNT,
    SHORT_COUNT,
    LONG_COUNT,
    # The rest describe the requests just before: they tell a scan or a loop from other traffic.
    SAME_GAP,
    GAP_MISMATCH,
    NEIGHBOUR_IS_NEW,
    NEW_OF_FEW,
    NEW_OF_MANY,
    NEIGHBOUR_GAP,
    GAP_OF_FEW,
    GAP_OF_MANY,
) = range(FEATURES)
SURROUNDINGS = SAME_GAP
"""The first of the features that are not the item's own. A chain has others in their place."""

# After the features come the gaps that may recur, each as its position among the bins.
LAST_ECHO, ECHO_BEFORE, MEAN_ECHO, CHAIN_ECHO, INPUTS = range(FEATURES, FEATURES + 5)
NO_ECHO = -1.0

# With a count of 0, nothing is known of the item.
PROFILE = np.dtype(
    [
        ("inputs", "f4", INPUTS),
        ("last_request", "i8"),
        ("count", "f4"),
        ("short_count", "f4"),
        ("long_count", "f4"),
        ("mean_gap", "f4"),
        ("gap", "f4"),
        ("sample", "i4"),
    ]
)
NEIGHBOURS = np.dtype([("inputs", "f4", FEATURES), ("gap", "f4")])

_SHORT, _LONG = 5, 128  # How many requests a decayed count looks back, for each resident.
_FEW, _MANY = 6, 80
_GAPS_AVERAGED, _GAPS_IN_PHASE = 256, 8
_MIDDLE_OCTAVE, _OCTAVES_A_UNIT = 9, 4
_PER_DOUBLING = 0.4


@inline
def describe(profile: Record, bins: Bins, now: int, size: int, residents: int) -> None:
    """Bring an item's own features up to its request at `now`."""
    inputs = profile["inputs"]
    if profile["count"] == 0:
        profile["short_count"] = profile["long_count"] = 1
        profile["mean_gap"] = profile["gap"] = 0
        for feature in range(INPUTS):
            inputs[feature] = 0 if feature < FEATURES else NO_ECHO
    else:
        _describe_gap(profile, bins, now - profile["last_request"] - 0.5, residents)
    inputs[CONSTANT], inputs[IS_NEW] = 1, profile["count"] == 0
    inputs[SIZE] = (octaves(size) - 12) / _OCTAVES_A_UNIT if size > 1 else 0.0
    profile["count"] += 1
    profile["last_request"] = now
    inputs[RARITY] = gap_feature(now / float(profile["count"]))


@inline
def _describe_gap(profile: Record, bins: Bins, gap: float, residents: int) -> None:
    inputs, gaps = profile["inputs"], float(profile["count"])
    profile["gap"] = gap
    profile["mean_gap"] += (gap - profile["mean_gap"]) / min(gaps, _GAPS_AVERAGED)
    profile["short_count"] = 1 + profile["short_count"] * _decay(gap, _SHORT * (residents + 1))
    profile["long_count"] = 1 + profile["long_count"] * _decay(gap, _LONG * (residents + 1))
    latest, echo, mean = gap_feature(gap), position(bins, gap), float(profile["mean_gap"])
    if gaps == 1:
        inputs[LAST_GAP], inputs[USUAL_GAP], inputs[LAST_ECHO] = latest, latest, echo
    inputs[GAP_BEFORE], inputs[LAST_GAP] = inputs[LAST_GAP], latest
    inputs[ECHO_BEFORE], inputs[LAST_ECHO] = inputs[LAST_ECHO], echo
    inputs[MEAN_GAP], inputs[MEAN_ECHO] = gap_feature(mean), position(bins, mean)
    share, surprise = 1 / min(gaps, _GAPS_IN_PHASE), abs(latest - inputs[USUAL_GAP])
    inputs[GAP_SPREAD] = _blend(inputs[GAP_SPREAD], 2 * surprise, share)
    inputs[USUAL_GAP] = _blend(inputs[USUAL_GAP], latest, share)
    inputs[COUNT] = count_feature(gaps + 1)
    inputs[SHORT_COUNT] = count_feature(float(profile["short_count"]))
    inputs[LONG_COUNT] = count_feature(float(profile["long_count"]))


@inline
def describe_neighbours(profile: Record, neighbours: Record) -> None:
    """Complete a request's features from those before it, and make it the next one's neighbour."""
    own, shared = profile["inputs"], neighbours["inputs"]
    for feature in range(NEIGHBOUR_IS_NEW, FEATURES):
        own[feature] = shared[feature]
    shared[NEIGHBOUR_IS_NEW] = own[IS_NEW]
    shared[NEW_OF_FEW] = _blend(shared[NEW_OF_FEW], float(own[IS_NEW]), 1 / _FEW)
    shared[NEW_OF_MANY] = _blend(shared[NEW_OF_MANY], float(own[IS_NEW]), 1 / _MANY)
    if not own[IS_NEW]:
        gap = float(own[LAST_GAP])
        own[SAME_GAP] = profile["gap"] == neighbours["gap"]
        own[GAP_MISMATCH] = min(abs(gap - shared[NEIGHBOUR_GAP]) * _OCTAVES_A_UNIT, 1.0)
        shared[NEIGHBOUR_GAP] = gap
        shared[GAP_OF_FEW] = _blend(shared[GAP_OF_FEW], gap, 1 / _FEW)
        shared[GAP_OF_MANY] = _blend(shared[GAP_OF_MANY], gap, 1 / _MANY)
    neighbours["gap"] = profile["gap"]


@inline
def gap_feature(gap: float) -> float:
    return (octaves(gap + 2) - _MIDDLE_OCTAVE) / _OCTAVES_A_UNIT


@inline
def count_feature(count: float) -> float:
    return _PER_DOUBLING * octaves(count)


@inline
def _decay(gap: float, horizon: int) -> float:
    """Close to e^(−gap/horizon)."""
    ratio = gap / horizon
    return 1 / (1 + ratio * (1 + ratio / 2))


@inline
def _blend(average: float, value: float, share: float) -> float:
    """A moving average. It snaps to zero, since arithmetic on tinier floats is very slow."""
    blended = float(average) + (value - float(average)) * share
    return blended if abs(blended) > 1e-4 else 0.0
