import statistics

import numpy as np
import pytest

from cachebench import CachebenchError, replay
from tests.helpers import make_trace

TRACE = make_trace((np.random.default_rng(0).zipf(1.3, 900) % 70).tolist(), times=range(900))


@pytest.mark.parametrize("options", [{}, {"ttl": "40s", "admit": "probability=0.5"}])
def test_a_row_is_the_mean_of_its_seeds(options):
    mean = replay(TRACE, 9, "random", seed=2, seeds=4, **options).to_dict()["results"][0]
    alone = [replay(TRACE, 9, "random", seed=s, **options).scores[0] for s in range(2, 6)]
    ratios = [score.miss_ratio for score in alone]
    assert mean["miss_ratio"] == pytest.approx(statistics.mean(ratios))
    assert 0 < mean["miss_ratio_sd"] == pytest.approx(statistics.stdev(ratios))
    assert sum(mean["misses_by_cause"].values()) == mean["misses"] == mean["fetches"]
    assert mean["misses"] == round(statistics.mean(score.misses for score in alone))


def test_a_policy_with_no_random_choice_keeps_its_figures():
    once, often = (replay(TRACE, 9, "lru", seeds=n).to_dict()["results"][0] for n in (1, 3))
    assert once["miss_ratio_sd"] is None
    assert often == once | {"miss_ratio_sd": 0}


def test_the_misses_of_several_seeds_cannot_be_saved(tmp_path):
    with pytest.raises(CachebenchError, match="--seeds makes several"):
        replay(TRACE, 9, "random", seeds=2, misses_out=tmp_path / "misses.csv")


@pytest.mark.parametrize(("capacities", "bars"), [([9], 1), ([9, 20], 2)])
def test_a_picture_has_error_bars(capacities, bars):
    (axes,) = replay(TRACE, capacities, "random,lru", seeds=3).plot().axes
    assert sum(getattr(drawn, "has_yerr", None) is not None for drawn in axes.containers) == bars
