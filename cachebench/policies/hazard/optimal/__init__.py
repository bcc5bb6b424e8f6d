"""The optimal causal policy (Carrasco, Ferragut and Paganini, arXiv 2412.00279).

Each request is judged on the hazards just before it, and equal hazards rank by first request.
With sizes, items rank by hazard over size, and the last one counts even if it fits only in part,
which keeps the result a bound (Panigrahy, Nain, Neglia and Towsley, arXiv 2106.06457).
"""

from dataclasses import dataclass

from cachebench.models.families.pareto import Pareto
from cachebench.models.families.poisson import Poisson
from cachebench.models.families.table import tabulate
from cachebench.policies.hazard.optimal.any_hazard import replay_any_hazard
from cachebench.policies.hazard.optimal.steady_ranks import replay_steady_ranks
from cachebench.policies.policy import Basis, Outcome, Policy, Run


@dataclass(frozen=True)
class Optimal(Policy):
    """Hold, at every instant, the items of highest hazard. No causal policy has more hits."""

    basis = Basis.MODEL
    prefetches = True

    def replay(self, run: Run) -> Outcome:
        model, rate = run.beliefs.model, run.beliefs.rate
        assert model is not None and rate is not None
        match model.family:
            case Pareto(scale=scale) if not run.in_bytes:
                # 1/X = (s/λ + age)/α grows at the same pace for every item.
                return replay_steady_ranks(run, offset=-scale / rate, recency=1.0)
            case Poisson() if not run.in_bytes:
                return replay_steady_ranks(run, offset=rate, recency=0.0)
            case family:
                return replay_any_hazard(run, rate, tabulate(family))
