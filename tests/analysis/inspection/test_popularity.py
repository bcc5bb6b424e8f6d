import numpy as np
import pytest

from cachebench import synthesize
from cachebench.analysis.inspection.popularity import Popularity, fit_zipf


def fitted(counts, **options):
    return fit_zipf(Popularity.of(np.asarray(counts)), **options)


def test_the_staircase_counts_the_items_at_or_above_each_count():
    popularity = Popularity.of(np.array([1, 5, 1, 2, 2, 1]))
    assert (popularity.rank.tolist(), popularity.count.tolist()) == ([1, 3, 6], [5, 2, 1])
    assert [popularity.items_with(least) for least in (1, 2, 3, 6)] == [6, 3, 1, 0]


@pytest.mark.parametrize(("family", "shape"), [("poisson", None), ("pareto", 2), ("erlang", 4)])
@pytest.mark.parametrize("items", [100, 10_000, 1_000_000])
@pytest.mark.parametrize("zipf", [0.5, 0.8, 1.3])
def test_the_exponent_of_dense_and_sparse_traffic_is_recovered(family, shape, items, zipf):
    trace = synthesize(family=family, shape=shape, zipf=zipf, items=items, requests=100_000)
    fit = fitted(trace.counts)
    assert fit.exponent == pytest.approx(zipf, abs=0.07)
    assert fit.error < 1.2


def test_chance_alone_is_not_taken_for_popularity():
    counts = np.random.default_rng(0).poisson(3, 2000)
    counts = np.sort(counts[counts > 0])[::-1]
    line = -np.polyfit(np.log(np.arange(1, len(counts) + 1)), np.log(counts), 1)[0]
    assert line > 0.4
    assert fitted(counts).exponent < 0.1


def test_a_sample_of_the_keys_gives_the_exponent_of_all():
    random = np.random.default_rng(0)
    counts = random.poisson(30_000 / np.arange(1, 300_000) ** 0.8)
    for _ in range(5):
        kept = counts[(counts > 0) & (random.random(len(counts)) < 0.05)]
        assert fitted(kept, sampled=True).exponent == pytest.approx(0.8, abs=0.1)


def test_equal_counts_have_the_exponent_0():
    assert fitted([40] * 50).exponent == 0


def test_a_hot_set_beside_a_scan_is_a_poor_fit():
    assert fitted([1000] * 100 + [1] * 100_000).error > 1.5


@pytest.mark.parametrize("counts", [[1], [1] * 1000, [500, 20, 3], [3] * 20 + [1] * 5000])
def test_too_few_repeats_give_no_exponent(counts):
    assert fitted(counts) is None
