import json

import numpy as np
import pytest
from scipy import integrate, stats

from cachebench.support.errors import OptionError
from cachebench.traffic.models.families import FAMILIES, family_named, make_family
from cachebench.traffic.models.families.empirical import Empirical

TWO_HUMPS = Empirical((0.01, 0.1, 1, 5, 10, 20, 100), (3, 2, 0.05, 0.01, 0.5, 0.02, 0.02))
ORDINARY = [
    make_family("poisson"),
    make_family("pareto", 2.5),
    make_family("erlang", 4),
    make_family("gamma", 0.4),
    make_family("weibull", 0.5),
    make_family("weibull", 3),
    make_family("lognormal", 1.2),
    make_family("hyperexponential", 3),
    make_family("hyperexponential:balance=0.01", 2),
    TWO_HUMPS,
]
EXTREME = [
    make_family("pareto", 1.001),
    make_family("gamma", 0.002),
    make_family("erlang", 1000),
    make_family("weibull", 0.03),
    make_family("weibull", 1000),
    make_family("lognormal", 0.002),
    make_family("lognormal", 10),
    make_family("hyperexponential:balance=1e-15", 1e4),
    make_family("hyperexponential:balance=0.999", 1.0001),
    Empirical((1,), (7,)),
    Empirical((1e-9, 1, 1.1, 1e9), (1e8, 1e-6, 50, 1e-9)),
]


def integral(function, end):
    def in_log_age(log_age):
        return np.exp(log_age) * function(np.exp([log_age]))[0]

    return integrate.quad(
        in_log_age, -80, np.log(end), points=np.arange(-9, np.log(end)), limit=200
    )[0]


def test_every_family_is_covered_here():
    assert {family.name for family in ORDINARY} == set(FAMILIES)


@pytest.mark.parametrize("family", ORDINARY, ids=str)
def test_density_survival_hazard_and_age_agree(family):
    age = np.array([0.03, 1.7])
    assert family.hazard(age) == pytest.approx(
        np.exp(family.log_density(age)) / family.survival(age)
    )
    slope = (family.gap_cdf(age * (1 + 1e-6)) - family.gap_cdf(age * (1 - 1e-6))) / (2e-6 * age)
    assert slope == pytest.approx(np.exp(family.log_density(age)), rel=1e-5)
    assert family.age_cdf(age)[1] == pytest.approx(integral(family.survival, 1.7), rel=1e-5)


@pytest.mark.parametrize("family", ORDINARY, ids=str)
def test_draws_follow_their_distributions(family):
    random = np.random.default_rng(0)
    assert stats.kstest(family.draw_gaps(random, 20_000), family.gap_cdf).statistic < 0.014
    assert stats.kstest(family.draw_ages(random, 20_000), family.age_cdf).statistic < 0.014


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", ORDINARY + EXTREME, ids=str)
def test_nothing_is_nan_at_any_age(family):
    age = np.concatenate([[0], 2.0 ** np.arange(-60, 61), [np.inf]])
    assert np.isfinite(family.hazard(age)).all()
    assert (family.hazard(age) >= 0).all()
    assert not np.isnan(family.log_density(age)).any()
    assert family.survival(age)[[0, -1]] == pytest.approx([1, 0])
    assert family.age_cdf(age)[[0, -1]] == pytest.approx([0, 1])
    assert (np.diff(family.age_cdf(age)) > -1e-12).all()


@pytest.mark.parametrize("family", ORDINARY + EXTREME, ids=str)
def test_parameters_rebuild_the_family_through_json(family):
    assert family_named(family.name)(**json.loads(json.dumps(family.parameters()))) == family


def test_hazards_keep_their_digits_far_out_in_the_tail():
    age = np.array([2.0**60])
    assert make_family("erlang", 4).hazard(age) == pytest.approx(4)
    assert make_family("weibull", 2).hazard(age) == pytest.approx(np.pi / 2 * age)
    score = np.log(age) / 0.01 + 0.005
    assert make_family("lognormal", 0.01).hazard(age) * age == pytest.approx(score / 0.01)


@pytest.mark.parametrize("balance", [0.001, 0.5, 0.9])
def test_the_hyperexponential_shape_is_the_coefficient_of_variation(balance):
    family = make_family(f"hyperexponential:balance={balance}", 3)
    second_moment = integral(lambda age: 2 * age * family.survival(age), 1e5)
    assert second_moment - 1 == pytest.approx(9, rel=1e-5)


def test_empirical_knots_are_stretched_to_a_mean_gap_of_one():
    assert integral(TWO_HUMPS.survival, 1e4) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("pareto", 0.5, "above 1"),
        ("pareto", None, "needs a shape"),
        ("poisson", 2, "no shape"),
        ("erlang", 2.5, "whole number"),
        ("wiebull", 1, "Did you mean weibull"),
        ("lognormal", float("nan"), "above"),
        ("empirical", None, "cachebench fit"),
        ("hyperexponential:balance=2", 3, "between 0 and 1"),
        ("hyperexponential:balanse=0.2", 3, "Did you mean balance"),
        ("hyperexponential:balance", 3, "balance=NUMBER"),
        ("gamma:shape=2", 3, "twice"),
    ],
)
def test_a_bad_family_is_explained(name, shape, message):
    with pytest.raises(OptionError, match=message):
        make_family(name, shape)
