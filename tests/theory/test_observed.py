from dataclasses import replace

import numpy as np
import pytest

from cachebench import theory
from cachebench.support.errors import OptionError
from cachebench.traffic.models.scale import zipf_model
from cachebench.traffic.models.synthesis import synthesize
from tests.theory.references import FAMILIES

MODEL = zipf_model(FAMILIES["humped"], 0.8, 200)
TRACE = synthesize(MODEL, requests=3000)


def hazards_by_hand(instant):
    earlier = TRACE.time < instant
    last = dict(zip(TRACE.item[earlier], TRACE.time[earlier], strict=True))
    rate = MODEL.rates_for(TRACE)[: len(last)]
    return rate * MODEL.family.hazard(rate * (instant - np.array(list(last.values()))))


@pytest.mark.parametrize("request_number", [0, 50, 2999])
def test_hazards_are_those_just_before_the_instant(request_number):
    instant = TRACE.time[request_number]
    ours = theory.hazards_at(MODEL, TRACE, instant)
    assert ours == pytest.approx(hazards_by_hand(instant), rel=1e-3, abs=1e-9)


def test_the_observed_distribution_counts_the_hazards_up_to_each_level():
    expected = [(hazards_by_hand(2) <= level).mean() for level in (1, 3)]
    assert theory.observed_hazard_cdf([1, 3], MODEL, TRACE, 2).tolist() == expected
    with pytest.raises(OptionError, match="nothing is requested"):
        theory.observed_hazard_cdf(1, MODEL, TRACE, 0)


@pytest.mark.parametrize(
    ("capacity", "in_bytes"), [(1, False), (90, False), (8, True), (500, True)]
)
def test_the_threshold_is_the_hazard_of_the_first_item_that_does_not_fit(capacity, in_bytes):
    size = np.random.default_rng(0).integers(1, 12 if in_bytes else 2, TRACE.items)
    instants, thresholds = theory.threshold_over_time(
        MODEL, replace(TRACE, size=size), capacity, in_bytes=in_bytes, points=40
    )
    for instant, threshold in zip(instants, thresholds, strict=True):
        pairs = zip(hazards_by_hand(instant), size, strict=False)
        ranked = sorted(((x / room, room) for x, room in pairs if room <= capacity), reverse=True)
        used = np.cumsum([room for _, room in ranked])
        left_out = [x for (x, _), total in zip(ranked, used, strict=True) if total > capacity]
        assert threshold == pytest.approx(left_out[0] if left_out else 0, rel=1e-3, abs=1e-9)
