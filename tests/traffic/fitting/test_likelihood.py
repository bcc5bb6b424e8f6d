import numpy as np
import pytest

from cachebench.traffic.fitting.forms import Parametric, Smooth
from cachebench.traffic.fitting.lattice import Lattice
from cachebench.traffic.fitting.likelihood import Evidence, likeliest_popularity
from cachebench.traffic.fitting.search import Estimate
from cachebench.traffic.fitting.tally import GapTally, Resolution
from cachebench.traffic.models.families import FAMILIES
from tests.helpers import make_trace
from tests.traffic.fitting.traffic import renewal


def estimate_of(trace, name):
    tally = GapTally(trace, Resolution.of(trace))
    form = Parametric(Lattice(tally), FAMILIES[name], {})
    return Estimate.at(form, tally.sample(1000), form.start)


def plain_marginals(trace, estimate):
    """The formula itself on exact times, integrated over a fine grid of rates."""
    family, stretch = estimate.form.family(estimate.point)
    grid = estimate.form.lattice.log_pace
    log_pace = np.linspace(grid[0], grid[-1], 30 * len(grid))
    prior = np.interp(log_pace, grid, estimate.popularity)
    rate = stretch * np.exp(log_pace) / trace.duration
    for item in range(trace.items):
        times = trace.time[trace.item == item]
        gaps = np.outer(np.diff(times), rate)
        ends = np.outer([times[0] - trace.time[0], trace.time[-1] - times[-1]], rate)
        log_likelihood = family.log_density(gaps).sum(0) + family.log_survival(ends).sum(0)
        log_likelihood += len(times) * np.log(rate) - np.log(family.age_cdf(rate * trace.duration))
        yield np.logaddexp.reduce(log_likelihood + np.log(prior / prior.sum()))


def test_likelihood_ratios_are_those_of_the_formula_on_exact_times():
    trace = renewal("erlang", 2, items=30, requests=3000, zipf=1)
    one, other = estimate_of(trace, "erlang"), estimate_of(trace, "poisson")
    exact = np.subtract(*(list(plain_marginals(trace, each)) for each in (one, other)))
    assert np.abs(one.by_row - other.by_row - exact).sum() < 0.15 * np.abs(exact).sum()


@pytest.mark.parametrize("clock", ["exact", "coarse", "none"])
@pytest.mark.parametrize("name", ["pareto", "hyperexponential", "empirical"])
def test_the_slope_is_that_of_the_likelihood(name, clock):
    trace = renewal("lognormal", 1, items=200, requests=4000, zipf=0.9)
    if clock != "exact":
        ticks = np.floor(trace.time / trace.duration * 300) if clock == "coarse" else None
        trace = make_trace(trace.item.tolist(), ticks)
    here = estimate_of(trace, "gamma" if name == "empirical" else name)
    if name == "empirical":
        form = Smooth(here.form.lattice, here.curve, here.resolved_gaps, here.counts.tails)
        here = Estimate.at(form, here.rows, form.start)
    nudge = 0.01 * here.slope / np.linalg.norm(here.slope)
    rise = here.moved_to(here.point + nudge).objective - here.moved_to(here.point - nudge).objective
    assert rise == pytest.approx(2 * nudge @ here.slope, rel=0.05)


def test_newton_finds_a_popularity_as_likely_as_long_em_does():
    here = estimate_of(renewal("pareto", 2, items=500, requests=4000), "pareto")
    evidence = Evidence.of(here.rows, here.form.lattice.table(here.curve))
    even = np.full(len(here.popularity), 1 / len(here.popularity))
    slow = even
    for _ in range(2000):
        slow = slow * (evidence.likelihood.T @ (1 / (evidence.likelihood @ slow))) + 0.05
        slow /= slow.sum()
    fast, _ = likeliest_popularity(evidence, even)
    assert evidence.marginal(fast).sum() == pytest.approx(evidence.marginal(slow).sum(), abs=0.2)
