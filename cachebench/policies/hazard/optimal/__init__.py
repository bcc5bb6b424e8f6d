"""The optimal causal policy (Carrasco, Ferragut and Paganini, arXiv 2412.00279).

Each request is judged on the hazards just before it, and equal hazards rank by first request.
With sizes, items rank by hazard over size, and the last one counts even if it fits only in part,
which keeps the result a bound (Panigrahy, Nain, Neglia and Towsley, arXiv 2106.06457).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cachebench.policies.hazard.ageing import markov_ageing, scale_ageing
from cachebench.policies.hazard.markov.filtered import FilteredTrace, filtered_trace
from cachebench.policies.hazard.markov.ranking import replay_by_rank
from cachebench.policies.hazard.markov.timers import estimate_prefetches
from cachebench.policies.hazard.on_demand import OnDemand, better
from cachebench.policies.hazard.optimal.optimism import with_optimism
from cachebench.policies.hazard.worth import Weights, best_horizon, hazard
from cachebench.simulator.policy import Basis, Outcome, Policy, Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.simulator.validity import without_stale_hits
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import kernel


@dataclass(frozen=True)
class Optimal(Policy):
    """Hold, at every instant, the items of highest hazard under the model."""

    basis = Basis.MODEL
    tracks_validity = True

    prefetch: bool = parameter(True, "whether it may load an item that is not being requested")

    @property
    def prefetches(self) -> bool:  # type: ignore[override]
        return self.prefetch

    @property
    def honours(self) -> Feature:  # type: ignore[override]
        # Two tiers that each choose well for themselves are not the best pair.
        return Policy.honours if self.prefetch else ~(Feature.SECOND_TIER | Feature.LATENCY)

    def replay(self, run: Run) -> Outcome:
        return next(self.replay_curve([run]))

    def shares_work(self, runs: Sequence[Run]) -> bool:
        return self.prefetch and filtered_trace(runs[0]) is not None

    def replay_curve(self, runs: Sequence[Run]) -> Iterator[Outcome]:
        outcomes = self._outcomes(runs, with_fetches=True)
        if runs[0].beliefs.cross_validated is None:
            return outcomes
        return with_optimism(runs, outcomes, self._outcomes)

    def _outcomes(self, runs: Sequence[Run], with_fetches: bool = False) -> Iterator[Outcome]:
        filtered = filtered_trace(runs[0])
        if not self.prefetch:
            yield from (_on_demand(run, filtered) for run in runs)
            return
        ranked = (
            map(_under_scale, runs)
            if filtered is None
            else map(_filled, runs, replay_by_rank(runs, filtered))
        )
        for run, outcome in zip(runs, ranked, strict=True):
            if filtered is not None and with_fetches:  # `threshold` holds nearly the same items.
                swaps = estimate_prefetches(run, filtered, hazard)
                outcome = replace(outcome, estimated_prefetches=swaps)
            if run.setup.latency != 0:
                outcome = without_stale_hits(run, outcome)
            elif run.setup.can_invalidate(run.trace):
                # A ranking gives room to items that are gone, so not prefetching may do better.
                outcome = better(run, without_stale_hits(run, outcome), _on_demand(run, filtered))
            yield outcome


def _on_demand(run: Run, filtered: FilteredTrace | None) -> Outcome:
    if filtered is not None:
        return OnDemand(markov_ageing(run, filtered, best_horizon)).replay(run)
    model, rate = run.beliefs.model, run.beliefs.rate
    assert model is not None and rate is not None
    return OnDemand(scale_ageing(run, model.family, rate)).replay(run)


def _under_scale(run: Run) -> Outcome:
    from cachebench.policies.hazard.optimal.any_hazard import replay_any_hazard
    from cachebench.policies.hazard.optimal.steady_ranks import replay_steady_ranks
    from cachebench.traffic.models.families.pareto import Pareto
    from cachebench.traffic.models.families.poisson import Poisson
    from cachebench.traffic.models.families.table import tabulate

    model, rate = run.beliefs.model, run.beliefs.rate
    assert model is not None and rate is not None
    are_alike = not (run.in_bytes or len(run.costs))
    match model.family:
        case Pareto(scale=scale) if are_alike:
            # 1/X = (s/λ + age)/α grows at the same pace for every item.
            return replay_steady_ranks(run, offset=-scale / rate, recency=1.0)
        case Poisson() if are_alike:
            return replay_steady_ranks(run, offset=rate, recency=0.0)
        case family:
            return replay_any_hazard(run, rate, tabulate(family))


def _filled(run: Run, hits: Flags) -> Outcome:
    """A ranking holds all that has been requested until that fills the cache, then stays full."""
    trace, room = run.trace, Weights.of(run).room
    arrivals = np.zeros(trace.items, np.int64)
    _find_first_requests(trace.item, arrivals)
    held = np.minimum(np.cumsum(room) if len(room) else np.arange(trace.items) + 1, run.capacity)
    lasts = np.diff(trace.time[np.maximum(arrivals, run.first_scored)], append=trace.time[-1])
    mean = min(float(held @ lasts / lasts.sum()), float(held[-1])) if lasts.any() else None
    return Outcome(hits, None, mean, int(held[-1]))


@kernel
def _find_first_requests(items: Items, first: Integers) -> None:
    seen = 0
    for now in range(len(items)):
        if items[now] == seen:
            first[seen] = now
            seen += 1
