import numpy as np
import pytest

from cachebench import theory
from cachebench.support.errors import OptionError
from tests.theory.references import FAMILIES, Grid
from validation import closed_forms

LEVELS = np.array([0, 0.05, 0.4, 0.9, 1.3, 1.9, 3.5, 50])


def test_pareto_has_its_closed_forms():
    age, capped = np.array([0, 0.5, 3]), np.minimum(LEVELS / 2, 1)
    expected = {
        theory.gap_cdf: (age, 1 - (1 + age) ** -2),
        theory.age_cdf: (age, age / (1 + age)),
        theory.hazard: (age, 2 / (1 + age)),
        theory.hazard_cdf: (LEVELS, capped),
        theory.request_hazard_cdf: (LEVELS, capped**2),
    }
    for function, (points, values) in expected.items():
        assert function(points, "pareto", shape=2) == pytest.approx(values, abs=2e-6)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_hazard_distributions_are_the_mass_of_the_ages_below_each_level(family):
    grid = Grid(family)
    below = grid.hazard <= LEVELS[:, None]
    assert theory.hazard_cdf(LEVELS, family) == pytest.approx(below @ grid.time, abs=1e-3)
    at_requests = theory.request_hazard_cdf(LEVELS, family)
    assert at_requests == pytest.approx(below @ grid.requests, abs=1e-3)
    assert (at_requests <= LEVELS + 1e-12).all()


def test_a_flat_hazard_is_an_atom_that_counts_at_its_own_level():
    assert theory.hazard_cdf([0.999, 1], "poisson").tolist() == [0, 1]
    assert theory.request_hazard_cdf([0.999, 1], "poisson").tolist() == [0, 1]
    limit = theory.limit_hazard_cdf([0.5, 1, 2, 10], "poisson", zipf=0.5)
    assert limit == pytest.approx([0, 0, 0.75, 0.99], abs=1e-7)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_limit_averages_over_zipf_rates_and_its_quantile_inverts_it(family):
    rates = ((np.arange(20_000) + 0.5) / 20_000) ** -0.7
    expected = [theory.hazard_cdf(level / rates, family).mean() for level in LEVELS]
    assert theory.limit_hazard_cdf(LEVELS, family, zipf=0.7) == pytest.approx(expected, abs=1e-4)
    quantile = theory.limit_hazard_quantile(0.8, family, zipf=0.7)
    assert theory.limit_hazard_cdf(quantile, family, zipf=0.7) == pytest.approx(0.8, abs=1e-7)


@pytest.mark.parametrize("shape", [1.5, 2, 5])
@pytest.mark.parametrize("zipf", [0, 0.5, 1, 2])
def test_the_limit_threshold_has_its_closed_form(shape, zipf):
    shares = np.array([0.001, 0.1, 0.9])
    expected = [closed_forms.threshold(shape, zipf, share) for share in shares]
    ours = theory.limit_hazard_quantile(1 - shares, "pareto", shape=shape, zipf=zipf)
    assert ours == pytest.approx(expected, rel=1e-5)


def test_a_number_gives_a_number_and_an_array_keeps_its_shape():
    assert isinstance(theory.hazard_cdf(1, "erlang", shape=4), float)
    assert theory.age_cdf(np.ones((2, 3)), "poisson").shape == (2, 3)


@pytest.mark.parametrize("bad", [-1, np.nan])
def test_a_negative_or_missing_argument_is_refused(bad):
    with pytest.raises(OptionError, match="0 or more"):
        theory.hazard(bad, "poisson")
