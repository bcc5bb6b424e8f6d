"""The paper's experiments: what the formulas give, and what seeded replays measure."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cachebench import replay, synthesize, theory
from cachebench.support.arrays import Floats
from cachebench.theory.demand import zipf_demand
from cachebench.theory.forecast import forecast
from cachebench.trace import Trace
from cachebench.traffic.models.families import Family, make_family
from cachebench.traffic.models.scale import Model, zipf_model

PARETO, ERLANG = make_family("pareto", 2), make_family("erlang", 4)
SHARE = 0.1
HAZARD_ZIPF = 0.5
"""The exponent at which hazards and thresholds are observed."""
SIMULATED_ZIPFS = tuple(step / 10 for step in range(21))
REQUESTS = 2_000_000
_REQUESTS_AN_ITEM = 400  # So long that under 1% of the items are still to be seen, for Pareto.
_WATCHED_SECONDS = 50


@dataclass(frozen=True)
class Catalogue:
    family: Family
    items: int | None
    """None for infinitely many."""

    @property
    def capacity(self) -> float:
        return SHARE if self.items is None else round(SHARE * self.items)

    def __str__(self) -> str:
        return f"{str(self.family).title()}, N = {'∞' if self.items is None else f'{self.items:,}'}"


SIMULATED = (*(Catalogue(PARETO, items) for items in (100, 1000, 10_000)), Catalogue(ERLANG, 1000))
SNAPSHOTS = (Catalogue(PARETO, 100), Catalogue(ERLANG, 1000))
WATCHED = SIMULATED[1:]


@cache
def predicted(catalogue: Catalogue, policy: str, zipf: float) -> float:
    """The miss ratio that `cachebench predict` gives."""
    demand = zipf_demand(catalogue.family, zipf, catalogue.items)
    return forecast(demand, policy, catalogue.capacity).miss_ratio


@cache
def simulated(catalogue: Catalogue, zipf: float) -> dict[str, float]:
    """The miss ratios of `optimal` and `lru` in a replay."""
    model, trace = _traffic(catalogue, zipf, REQUESTS)
    result = replay(trace, int(catalogue.capacity), "optimal,lru", model=model, warmup="20%")
    return dict(result.to_polars().select("policy", "miss_ratio").rows())


def limit_threshold(family: Family) -> float:
    return float(theory.limit_hazard_quantile(1 - SHARE, family, zipf=HAZARD_ZIPF))


def hazards_at_the_end(catalogue: Catalogue) -> Floats:
    """Every item's hazard at one instant, in rising order."""
    model, trace = _long_traffic(catalogue)
    return np.sort(theory.hazards_at(model, trace, trace.time[-1]))


@cache
def threshold_at_the_end(catalogue: Catalogue) -> tuple[Floats, Floats]:
    """Seconds from 0, and the threshold of `optimal`, over the last stretch of a long trace."""
    model, trace = _long_traffic(catalogue)
    instants, thresholds = theory.threshold_over_time(
        model, trace, int(catalogue.capacity), points=2000
    )
    seconds = instants - (instants[-1] - _WATCHED_SECONDS)
    return seconds[seconds >= 0], thresholds[seconds >= 0]


def _long_traffic(catalogue: Catalogue) -> tuple[Model, Trace]:
    assert catalogue.items is not None
    return _traffic(catalogue, HAZARD_ZIPF, _REQUESTS_AN_ITEM * catalogue.items)


def _traffic(catalogue: Catalogue, zipf: float, requests: int) -> tuple[Model, Trace]:
    assert catalogue.items is not None
    model = zipf_model(catalogue.family, zipf, catalogue.items)
    return model, synthesize(model, requests=requests, seed=round(10 * zipf))
