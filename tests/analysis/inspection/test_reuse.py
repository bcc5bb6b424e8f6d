import numpy as np
import pytest

from cachebench import inspect_trace, read_trace, replay
from cachebench.analysis.inspection.reuse import fading, reuse_distances


def test_the_requests_within_a_reuse_distance_are_the_hits_of_an_lru_of_that_size():
    trace = read_trace(np.random.default_rng(0).zipf(1.3, 3000))
    reuse = reuse_distances(trace)
    scores = replay(trace, [int(edge) for edge in reuse.edges[1:]], "lru").scores
    assert np.cumsum(reuse.shares) == pytest.approx([1 - score.miss_ratio for score in scores])


def test_popularity_is_flat_if_items_keep_their_rates_and_falls_if_they_age():
    chance = np.random.default_rng(0)
    (steady, *_) = fading(read_trace(chance.integers(500, size=40_000)))
    assert steady.share[steady.age > 20] == pytest.approx(1 / 500, rel=0.4)
    _, new = fading(read_trace(np.arange(40_000) // 10 + chance.geometric(0.1, 40_000)))
    assert new.is_new and new.share.max() > 100 * new.share[-1]


def test_the_picture_is_a_pdf_with_embedded_fonts_and_the_same_each_time(tmp_path):
    result = inspect_trace({"key": list("abacab" * 20), "cache_status": ["HIT", "MISS"] * 60})
    for name in ("a.pdf", "b.pdf"):
        result.save(tmp_path / name)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf == (tmp_path / "b.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
