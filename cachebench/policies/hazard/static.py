"""The best fixed choice of items: what knowing the rates, but not the ages, is worth."""

from dataclasses import dataclass

import numpy as np

from cachebench.policies.hazard.ageing import markov_ageing
from cachebench.policies.hazard.markov.filtered import filtered_trace
from cachebench.policies.hazard.on_demand import OnDemand
from cachebench.policies.hazard.worth import mean_rate
from cachebench.simulator.buffers import (
    ReplayBuffers,
    look_ahead,
    make_buffers,
    outcome_of,
    record,
    size_of,
)
from cachebench.simulator.policy import Basis, Outcome, Policy, Run
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.compiled import kernel


@dataclass(frozen=True)
class Static(Policy):
    """Keep the items of highest rate (over size), each from its first request on."""

    basis = Basis.MODEL

    def replay(self, run: Run) -> Outcome:
        if filtered := filtered_trace(run):  # Rates are learnt as requests come.
            return OnDemand(markov_ageing(run, filtered, mean_rate)).replay(run)
        items = run.trace.items
        sizes = run.sizes if run.in_bytes else np.ones(items, np.int64)
        worth = _worth(run, sizes)
        unrequested = np.ones(len(worth) - items, np.int64)
        chosen = np.zeros(len(worth), np.bool_)
        _fill(
            np.argsort(-worth, kind="stable"), np.append(sizes, unrequested), run.capacity, chosen
        )
        buffers = make_buffers(run)
        _replay(buffers, chosen)
        return outcome_of(buffers)


def _worth(run: Run, sizes: Integers) -> Floats:
    """The claim of each item of the trace, then of each key of the model that is never requested.

    A key that the model lacks only gets room that is left over, in order of first request.
    """
    trace, model, rate = run.trace, run.beliefs.model, run.beliefs.rate
    assert model is not None and rate is not None
    rows = model.rows_for(trace)
    worth = np.where(rows >= 0, rate / sizes, 0.0) * (run.costs if len(run.costs) else 1)
    if run.in_bytes or len(run.costs) or trace.sample is not None:  # Unknown for such keys.
        return worth
    return np.append(worth, np.delete(model.renewal_rate, rows[rows >= 0]))


@kernel
def _fill(order: Integers, sizes: Integers, room: int, chosen: Flags) -> None:
    for item in order:
        if sizes[item] <= room:
            chosen[item] = True
            room -= sizes[item]


@kernel
def _replay(buffers: ReplayBuffers, chosen: Flags) -> None:
    seen = used = 0
    for now in range(len(buffers.items)):
        look_ahead(buffers, now, chosen)
        item = buffers.items[now]
        is_new = item == seen
        if is_new:
            seen += 1
            used += size_of(buffers.sizes, item) * chosen[item]
        record(buffers, now, chosen[item] and not is_new, used)
