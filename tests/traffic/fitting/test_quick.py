import numpy as np
import pytest

from cachebench.traffic.fitting import scale
from tests.traffic.fitting.traffic import renewal


@pytest.mark.parametrize(("family", "shape"), [("erlang", 3), ("weibull", 0.6)])
def test_a_quick_fit_finds_the_family_and_the_rates_of_a_full_one(family, shape, monkeypatch):
    monkeypatch.setattr(scale, "_LONG", 0)
    trace = renewal(family, shape, items=12_000, requests=80_000, zipf=0.8)
    full, quick = (scale.fit_scale(trace, None, quick=quick) for quick in (False, True))
    assert quick.model.family.name == full.model.family.name == family
    assert quick.model.family.shape == pytest.approx(full.model.family.shape, rel=0.01)
    assert np.quantile(np.abs(np.log(quick.model.rate / full.model.rate)), 0.99) < 0.03
