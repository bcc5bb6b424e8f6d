"""What a miss costs for each item."""

import numpy as np

from cachebench.simulator.policy import UNIT_COSTS
from cachebench.support.arrays import Floats, frozen
from cachebench.support.errors import InputError
from cachebench.support.spilling import pieces
from cachebench.trace import Trace
from cachebench.trace.events import Status

_GUESSED_SHARE_TO_WARN = 0.1


def item_costs(trace: Trace) -> tuple[Floats, list[str]]:
    """The mean over each item's logged misses, and warnings. A hit says nothing of the origin.

    An item with no such miss takes the median of the others.
    """
    cost, status = trace.details.cost, trace.details.status
    if cost is None:
        return UNIT_COSTS, []
    totals, misses = np.zeros((2, trace.items))
    for piece in pieces(trace.requests):
        is_known = np.isfinite(cost[piece]) & (cost[piece] >= 0)
        if status is not None:
            is_known &= status[piece] != Status.HIT
        items = trace.item[piece][is_known]
        np.add.at(totals, items, cost[piece][is_known].astype(np.float64))
        np.add.at(misses, items, 1.0)
    if not totals.any():
        raise InputError("--cost-col: no miss in the log has a cost above 0. Name another column.")
    is_known = misses > 0
    costs = totals / np.maximum(misses, 1)
    costs[~is_known] = typical = np.median(costs[is_known])
    guessed = trace.counts[~is_known].sum() / trace.requests
    warning = (
        f"{guessed:.0%} of the requests are for keys with no logged miss that has a cost. "
        f"They take the median cost, {typical:.3g}."
    )
    return frozen(costs, np.float64), [warning] if guessed > _GUESSED_SHARE_TO_WARN else []
