"""What a miss costs for each item, and which weight of a miss the policies aim at."""

from typing import Literal, cast, get_args

import numpy as np

from cachebench.simulator.policy import UNIT_COSTS
from cachebench.support.arrays import Floats, frozen
from cachebench.support.errors import InputError, OptionError, unknown_name
from cachebench.support.spilling import pieces
from cachebench.trace import Trace
from cachebench.trace.events import Status

Objective = Literal["requests", "bytes", "cost"]

_GUESSED_SHARE_TO_WARN = 0.1


def choose_objective(asked: str | None, trace: Trace) -> Objective:
    has_costs = trace.details.cost is not None
    if asked is None:
        return "cost" if has_costs else "requests"
    if asked not in get_args(Objective):
        raise unknown_name("value of --minimise", asked, get_args(Objective))
    if asked == "bytes" and trace.size is None:
        raise OptionError("--minimise bytes needs sizes. Name their column with --size-col.")
    if asked == "cost" and not has_costs:
        raise OptionError("--minimise cost needs costs. Name their column with --cost-col.")
    return cast(Objective, asked)


def miss_weights(trace: Trace, objective: Objective) -> Floats:
    """What a miss of each item counts for, or `UNIT_COSTS` if all count the same."""
    if objective == "bytes" and trace.size is not None:
        return frozen(trace.size, np.float64)
    return item_costs(trace)[0] if objective == "cost" else UNIT_COSTS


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
