import numpy as np
import pytest

from cachebench.traffic.fitting import fit
from cachebench.traffic.fitting.diagnostics import describe_traffic
from cachebench.traffic.models.families import make_family
from tests.traffic.fitting.traffic import fit_scale, merged, renewal


def flagged(fitted):
    return {found.name for found in fitted.diagnostics if found.status == "flagged"}


def until(end, gaps):
    times = np.cumsum(gaps) - 5
    return times[(times > 0) & (times < end)]


@pytest.mark.parametrize(
    ("family", "shape"), [("pareto", 1.3), ("gamma", 0.1), ("lognormal", 2), ("erlang", 20)]
)
def test_extreme_renewal_traffic_passes(family, shape):
    assert fit_scale(renewal(family, shape, items=500, requests=50_000)).verdict.bound == "yes"


@pytest.mark.parametrize(
    ("family", "shape", "zipf", "items", "requests"),
    [
        ("lognormal", 3, 0.8, 300, 15_000),
        ("pareto", 1.5, 0.5, 30, 30_000),
        ("poisson", None, 0, 2000, 10_000),
    ],
)
def test_true_renewal_traffic_is_flagged_in_at_most_one_of_twenty_seeds(
    family, shape, zipf, items, requests
):
    traces = (renewal(family, shape, items, requests, seed, zipf) for seed in range(20))
    assert sum(bool(flagged(fit(trace, family=family))) for trace in traces) <= 1


def test_the_rates_of_a_poor_fit_have_intervals_that_hold_each_keys_own_count():
    random = np.random.default_rng(0)
    lives = [random.uniform(0, 10) + random.random(random.poisson(40)) for _ in range(300)]
    fitted = fit(merged(lives), family="pareto")
    counted = fitted.trace.counts / fitted.trace.duration
    assert np.all((fitted.rate_low < counted / 2) & (fitted.rate_high > 2 * counted))


def test_popularity_that_changes_half_way_is_drift():
    random = np.random.default_rng(0)
    early = 15 * (300 / np.arange(1, 301)) ** 0.8
    halves = zip(random.poisson(early), random.poisson(random.permutation(early)), strict=True)
    fitted = fit_scale(
        merged([np.append(random.random(a), 1 + random.random(b)) for a, b in halves])
    )
    assert "drift" in flagged(fitted)
    assert "rates drift" in fitted.verdict.text


def test_items_that_are_born_and_die_are_drift():
    random = np.random.default_rng(0)
    lives = [random.uniform(0, 10) + random.random(random.poisson(40)) for _ in range(600)]
    fitted = fit_scale(merged(lives))
    assert "drift" in flagged(fitted)
    assert fitted.verdict.bound == "no"


def test_correlated_gaps_are_flagged():
    random = np.random.default_rng(0)
    noise = random.normal(size=(200, 401))
    log_gaps = 0.7 * (noise[:, 1:] + noise[:, :-1]) - 0.5
    fitted = fit_scale(merged([until(150, np.exp(row)) for row in log_gaps]))
    assert "dependence" in flagged(fitted)
    assert fitted.diagnostics[1].value == pytest.approx(0.48, abs=0.05)


@pytest.mark.parametrize(("periodic_rate", "check"), [(1, "variety"), (4, "hot_and_cold")])
def test_a_mix_of_bursty_and_periodic_items_is_flagged(periodic_rate, check):
    random = np.random.default_rng(0)
    bursty = [random.gamma(0.4, 2.5, 400) for _ in range(200)]
    periodic = [random.gamma(20, 0.05, 600) / periodic_rate for _ in range(200 // periodic_rate)]
    fitted = fit_scale(merged([until(100, gaps) for gaps in bursty + periodic]))
    assert check in flagged(fitted)
    assert (fitted.verdict.bound, fitted.traffic) == ("no", "mixed")


def test_the_wrong_family_is_a_misfit():
    assert "misfit" in flagged(fit_scale(renewal("erlang", 4), family="poisson"))


def test_a_short_trace_gets_no_confident_verdict():
    fitted = fit_scale(renewal("pareto", 2, items=30, requests=200))
    assert fitted.verdict.bound == "unknown"
    assert "too little data" in fitted.verdict.text


@pytest.mark.parametrize(
    ("family", "shape", "traffic"),
    [
        ("gamma", 1.02, "memoryless"),
        ("pareto", 5, "bursty"),
        ("hyperexponential:balance=0.9", 3, "bursty"),
        ("lognormal", 0.4, "regular"),
        ("lognormal", 0.9, "mixed"),
    ],
)
def test_traffic_is_named_by_the_course_of_its_hazard(family, shape, traffic):
    assert describe_traffic(make_family(family, shape)) == traffic
