"""The curve of a page or a picture, when no capacities were asked for.

A long trace is replayed whole at the usual capacity, and on a sample of its keys at the others. A
recording of a server is replayed at that server's own capacity alone.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from cachebench.analysis.options import ReplayOptions
from cachebench.analysis.replay.cells import resolve_capacities
from cachebench.analysis.replay.plan import ReplayPlan, plan_replay
from cachebench.analysis.replay.replaying import carry_out
from cachebench.analysis.replay.results import Replay
from cachebench.io.readers import TraceLike
from cachebench.support.capacity import DEFAULT_CAPACITY, REPORT_CAPACITIES, parse_capacities
from cachebench.trace import Trace
from cachebench.trace.sampling import sample_keys

if TYPE_CHECKING:
    from cachebench.analysis.replay.cells import Policies

_LEAST_REQUESTS, _LEAST_HELD = 250_000, 32  # In the sample, and in its cache.
_LEAST_THINNING, _MOST_THINNING = 4, 24
# Each needs all the keys, or gives figures that a sample would not line up with.
_NEED_ALL_KEYS = "by", "misses_out", "model", "nodes", "prefix", "second_tier", "shield", "window"


def replay_curve(source: TraceLike, policies: "Policies | None", options: ReplayOptions) -> Replay:
    plan = plan_replay(REPORT_CAPACITIES, policies, options, source)
    if plan.configured is not None and plan.configured.capacity is not None:
        plan = plan_replay(None, policies, options, source)
        return carry_out(plan, plan.read(source))
    trace = plan.read(source)
    one_in = min(trace.requests // _LEAST_REQUESTS, _MOST_THINNING)
    is_possible = not (plan.server or trace.sample or any(map(options.get, _NEED_ALL_KEYS)))
    estimated = [
        capacity
        for capacity in plan.capacities
        if capacity.resolve(trace.items) >= _LEAST_HELD * one_in
        and capacity not in parse_capacities(DEFAULT_CAPACITY)
    ]
    if one_in < _LEAST_THINNING or not is_possible or not estimated:
        return carry_out(plan, trace)
    exact = [capacity for capacity in plan.capacities if capacity not in estimated]
    whole = carry_out(replace(plan, capacities=exact), trace)
    return _with_estimates(whole, replace(plan, capacities=estimated), trace, one_in)


def _with_estimates(whole: Replay, plan: ReplayPlan, trace: Trace, one_in: int) -> Replay:
    shares = {each.amount: each.share for each in resolve_capacities(plan.capacities, trace)}
    options = plan.options.copy()
    if whole.selection is not None and whole.selection.is_markov:
        options["family"] = "markov"
    plan = replace(plan, options=options, capacities=parse_capacities(list(shares)))
    estimates = [
        replace(score, capacity=replace(score.capacity, share=shares[score.capacity.amount]))
        for score in carry_out(plan, sample_keys(trace, one_in)[0]).scores
    ]
    scores = sorted((*whole.scores, *estimates), key=lambda score: score.capacity.amount)
    note = (
        f"the curve is estimated from one key in {one_in}, except at "
        f"{' and '.join(map(str, whole.capacities))}. Name capacities with -c to replay them whole."
    )
    return replace(whole, scores=tuple(scores), warnings=(*whole.warnings, note))
