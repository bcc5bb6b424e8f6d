"""What is known of an item at each of its requests: the numbers that the network reads.

Gaps and counts enter as logarithms, scaled to lie within a few units of zero.
"""

import numpy as np

from cachebench.policies.learned.ages import octaves, position
from cachebench.support.arrays import Record
from cachebench.support.compiled import inline

FEATURES = 16
(
    CONSTANT,
    IS_NEW,
    LAST_GAP,
    GAP_BEFORE,
    MEAN_GAP,
    COUNT,
    SHORT_COUNT,
    LONG_COUNT,
    SIZE,
    SAME_PREDECESSOR,
    GAP_MISMATCH,
    # The rest describe the requests just before: they tell a scan or a loop from other traffic.
    NEIGHBOUR_IS_NEW,
    NEW_OF_FEW,
    NEW_OF_MANY,
    NEIGHBOUR_GAP,
    GAP_OF_FEW,
) = range(FEATURES)

# All zeros stands for an item of which nothing is known.
PROFILE = np.dtype(
    [
        ("features", "f4", FEATURES),
        ("last_request", "i8"),
        ("count", "f4"),
        ("short_count", "f4"),
        ("long_count", "f4"),
        ("mean_gap", "f4"),
        ("predecessor", "i4"),
        ("lesson", "i4"),
    ]
)
CONTEXT = np.dtype([("features", "f4", FEATURES), ("item", "i4")])

_SHORT, _LONG = 4, 128  # How many requests a decayed count looks back, for each resident.
_FEW, _MANY = 6, 48
_GAPS_AVERAGED = 256
_MIDDLE_BIN, _BINS_A_UNIT = 8, 4
_PER_DOUBLING = 0.4


@inline
def describe(profile: Record, context: Record, now: int, size: int, residents: int) -> None:
    """Bring an item's profile up to its request at `now`."""
    features = profile["features"]
    features[CONSTANT] = 1
    features[SIZE] = (octaves(size) - 12) / _BINS_A_UNIT if size > 1 else 0.0
    features[IS_NEW] = profile["count"] == 0
    if profile["count"] == 0:
        profile["short_count"] = profile["long_count"] = 1
        for feature in range(LAST_GAP, SIZE):
            features[feature] = 0
        features[SAME_PREDECESSOR] = features[GAP_MISMATCH] = 0
    else:
        _describe_gap(profile, now - profile["last_request"] - 0.5, residents)
        features[SAME_PREDECESSOR] = profile["predecessor"] == context["item"]
        mismatch = abs(features[LAST_GAP] - context["features"][NEIGHBOUR_GAP])
        features[GAP_MISMATCH] = min(mismatch * _BINS_A_UNIT, 1.0)
    for feature in range(NEIGHBOUR_IS_NEW, FEATURES):
        features[feature] = context["features"][feature]
    profile["count"] += 1
    profile["last_request"], profile["predecessor"] = now, context["item"]


@inline
def _describe_gap(profile: Record, gap: float, residents: int) -> None:
    features, gaps = profile["features"], profile["count"]
    profile["mean_gap"] += (gap - profile["mean_gap"]) / min(gaps, _GAPS_AVERAGED)
    profile["short_count"] = 1 + profile["short_count"] * _decay(gap, _SHORT * (residents + 1))
    profile["long_count"] = 1 + profile["long_count"] * _decay(gap, _LONG * (residents + 1))
    latest = _scaled(gap)
    features[GAP_BEFORE] = features[LAST_GAP] if gaps > 1 else latest
    features[LAST_GAP] = latest
    features[MEAN_GAP] = _scaled(profile["mean_gap"])
    features[COUNT] = _PER_DOUBLING * octaves(gaps + 1.0)
    features[SHORT_COUNT] = _PER_DOUBLING * octaves(profile["short_count"])
    features[LONG_COUNT] = _PER_DOUBLING * octaves(profile["long_count"])


@inline
def pass_on(profile: Record, context: Record, item: int) -> None:
    """Make the request that was just described part of the next one's context."""
    own, shared = profile["features"], context["features"]
    context["item"] = item
    shared[NEIGHBOUR_IS_NEW] = own[IS_NEW]
    shared[NEW_OF_FEW] = _blend(shared[NEW_OF_FEW], own[IS_NEW], _FEW)
    shared[NEW_OF_MANY] = _blend(shared[NEW_OF_MANY], own[IS_NEW], _MANY)
    if not own[IS_NEW]:
        shared[NEIGHBOUR_GAP] = own[LAST_GAP]
        shared[GAP_OF_FEW] = _blend(shared[GAP_OF_FEW], own[LAST_GAP], _FEW)


@inline
def bin_of(gap_feature: float) -> int:
    """The bin of ages that holds the gap behind one of the gap features."""
    return int(gap_feature * _BINS_A_UNIT + _MIDDLE_BIN)


@inline
def _scaled(gap: float) -> float:
    return (position(gap) - _MIDDLE_BIN) / _BINS_A_UNIT


@inline
def _decay(gap: float, horizon: int) -> float:
    """Close to e^(−gap/horizon)."""
    ratio = gap / horizon
    return 1 / (1 + ratio * (1 + ratio / 2))


@inline
def _blend(average: float, value: float, span: int) -> float:
    """A moving average. It snaps to zero, since arithmetic on tinier floats is very slow."""
    average += (value - average) / span
    return average if abs(average) > 1e-4 else 0.0
