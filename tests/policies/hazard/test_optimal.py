from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.policies.hazard.optimal import Optimal, any_hazard, steady_ranks
from cachebench.policies.hazard.optimal.any_hazard import replay_any_hazard
from cachebench.policies.hazard.optimal.bands import Bands
from cachebench.simulator.policy import Beliefs, Run
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.families.poisson import Poisson
from cachebench.traffic.models.families.table import KNOT_AGES, tabulate
from cachebench.traffic.models.scale import Model, zipf_model
from cachebench.traffic.models.synthesis import synthesize
from tests.helpers import make_trace


@dataclass(frozen=True)
class Wavy(Poisson):
    """Only a hazard: many humps, with flat tops and flat valleys."""

    def hazard(self, age):
        return np.clip(1 + np.sin(3 * np.log(age)), 0.25, 1.75)


class Tabled:
    """Hides a family's type, so that it takes the general path."""

    def __init__(self, family):
        self.hazard = family.hazard


FAMILIES = {
    "pareto": make_family("pareto", 2),
    "falling": make_family("gamma", 0.4),
    "rising": make_family("erlang", 4),
    "flat": make_family("poisson"),
    "flat, by table": make_family("gamma", 1),
    "humped": make_family("lognormal", 1),
    "three humps": Empirical((0.01, 0.05, 0.2, 0.5, 1, 3), (3, 0.5, 2, 0.7, 1.5, 0.2)),
    "wavy": Tabled(Wavy()),
}


def rank_all_items(trace, rate, hazard, capacity, in_bytes=False):
    """The oracle: at each request, add up the items that outrank the one requested."""
    size = trace.size if in_bytes else np.ones(trace.items, int)
    last = np.full(trace.items, np.nan)
    hits = []
    for time, item in zip(trace.spread_time, trace.item, strict=True):
        held = np.flatnonzero(~np.isnan(last) & (size <= capacity))
        score = hazard(rate[held] * (time - last[held])) * (rate[held] / size[held])
        own = score[held == item]
        if len(own):
            above = (score > own) | ((score == own) & (held < item))
            hits.append(size[held[above]].sum() < capacity)
        else:
            hits.append(False)
        last[item] = time
    return np.array(hits)


def from_table(family):
    return lambda age: np.interp(age, KNOT_AGES, tabulate(family).hazard)


def optimal(trace, family, rate, capacity, in_bytes=False):
    beliefs = Beliefs(Model(family, trace.keys, rate, 1.0), rate)
    return Optimal().replay(Run(trace, capacity, in_bytes, beliefs=beliefs))


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    items=st.integers(1, 120),
    capacity=st.sampled_from([1, 2, 3, 7, 20, 60, 500]),
    tied_rates=st.booleans(),
    clock=st.sampled_from(["exact", "coarse", "stopped", "drifting"]),
    in_bytes=st.booleans(),
)
def test_optimal_agrees_with_ranking_all_items(
    name, seed, items, capacity, tied_rates, clock, in_bytes
):
    random = np.random.default_rng(seed)
    requests = int(random.integers(1, 500))
    gaps = random.exponential(1 / items, requests)
    times = {
        "exact": gaps.cumsum(),
        "coarse": np.floor(gaps.cumsum() * 2),
        "stopped": np.zeros(requests),
        "drifting": (gaps * np.exp(random.normal(size=requests).cumsum() / 4)).cumsum(),
    }[clock]
    keys = (items * random.random(requests) ** 2).astype(int)
    trace = make_trace(keys, times, sizes=random.integers(1, 9, items))
    rate = random.lognormal(size=trace.items)
    if tied_rates:
        rate = random.choice(rate[:3], trace.items)

    family = FAMILIES[name]
    hazard = family.hazard if name == "pareto" and not in_bytes else from_table(family)
    outcome = optimal(trace, family, rate, capacity, in_bytes)
    expected = rank_all_items(trace, rate, hazard, capacity, in_bytes)
    assert outcome.hits.tolist() == expected.tolist()
    assert outcome.peak_occupancy <= capacity


@pytest.mark.parametrize(
    ("name", "shape"), [("pareto", 2), ("erlang", 4), ("weibull", 0.5), ("lognormal", 1)]
)
def test_the_table_changes_under_one_outcome_in_five_thousand(name, shape):
    family = make_family(name, shape)
    model = zipf_model(family, 0.5, 100)
    trace = synthesize(model, requests=20_000)
    rate = model.rates_for(trace)
    closed_form = rank_all_items(trace, rate, family.hazard, 10)
    assert np.mean(optimal(trace, Tabled(family), rate, 10).hits != closed_form) < 0.0002


@pytest.mark.parametrize(("capacity", "is_clock_coarse"), [(1, False), (300, False), (300, True)])
def test_buckets_of_rank_give_the_outcomes_of_the_heap(capacity, is_clock_coarse):
    model = zipf_model(FAMILIES["pareto"], 0.8, 3000)
    trace = synthesize(model, requests=30_000)
    offset = -1 / model.rates_for(trace)
    if is_clock_coarse:
        trace, offset = replace(trace, time=trace.time.round(3)), offset.round(2)
    run = Run(trace, capacity)
    counted, heaped = steady_ranks._by_buckets(run, offset), steady_ranks._by_heap(run, offset, 1.0)
    assert np.array_equal(counted.hits, heaped.hits)
    assert counted.mean_occupancy == heaped.mean_occupancy


def test_the_general_method_agrees_with_the_heap_on_a_large_catalogue():
    family = make_family("pareto", 2)
    model = zipf_model(family, 0.8, 50_000)
    trace = synthesize(model, requests=500_000)
    rate = model.rates_for(trace)
    heap, general = (optimal(trace, kind, rate, 5000) for kind in (family, Tabled(family)))
    assert np.mean(heap.hits != general.hits) < 0.00002
    assert heap.mean_occupancy == general.mean_occupancy


@pytest.mark.parametrize("name", ["falling", "rising", "flat, by table", "humped", "three humps"])
@pytest.mark.parametrize("variety", ["plain", "bytes and costs", "coarse clock", "swells"])
def test_bands_give_the_outcomes_of_halving(name, variety, monkeypatch):
    random = np.random.default_rng(1)
    model = zipf_model(make_family("erlang", 2), 0.6, 6000)
    trace = synthesize(model, requests=60_000)
    rate, table = model.rates_for(trace), tabulate(FAMILIES[name])
    run = Run(trace, 1200)
    if variety == "bytes and costs":
        sized = replace(trace, size=random.integers(1, 9, trace.items))
        run = Run(sized, 5000, True, costs=random.integers(0, 20, trace.items).astype(float))
    elif variety == "coarse clock":
        run = Run(replace(trace, time=np.floor(trace.time * 50) / 50 + 1.7e9), 1200)
    elif variety == "swells":
        run = Run(replace(trace, time=trace.time + np.sin(5 * trace.time) / 6), 1200)
    halved = replay_any_hazard(run, rate, table)

    proofs, judge = [], Bands.judge
    monkeypatch.setattr(Bands, "judge", lambda *given: proofs.append(judge(*given)) or proofs[-1])
    monkeypatch.setattr(any_hazard, "_FEWEST_ITEMS_FOR_BANDS", 0)
    banded = replay_any_hazard(run, rate, table)
    assert np.array_equal(banded.hits, halved.hits)
    assert banded.mean_occupancy == halved.mean_occupancy
    # Each hump blurs the proof, and in so small a cache bands may then decline every block.
    if name != "three humps" or variety == "plain":
        assert sum(pairs is not None for pairs in proofs) >= 5


def test_costs_weigh_the_ranking():
    trace = make_trace("abc" * 20)
    run = Run(trace, 1, costs=np.array([1.0, 5.0, 0.0]))
    hits = replay_any_hazard(run, np.ones(3), tabulate(FAMILIES["flat"])).hits
    assert np.bincount(trace.item[hits], minlength=3).tolist() == [0, 19, 0]


def test_a_stack_of_spans_that_proves_too_small_is_enlarged():
    trace = synthesize(family="poisson", zipf=0, items=3000, requests=20_000)
    run, rate, table = Run(trace, 2500), np.ones(trace.items), tabulate(FAMILIES["rising"])
    roomy = replay_any_hazard(run, rate, table).hits
    with mock.patch.object(any_hazard, "replay_any_hazard", wraps=replay_any_hazard) as again:
        assert replay_any_hazard(run, rate, table, stack=1).hits.tolist() == roomy.tolist()
    assert again.called


def test_prefetches_are_counted_only_where_there_are_none():
    trace = make_trace("abcabc")
    rate = np.ones(3)
    assert optimal(trace, FAMILIES["pareto"], rate, 2).prefetches == 0
    assert optimal(trace, FAMILIES["rising"], rate, 2).prefetches is None
